package importer

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/warmcached/warmcached/internal/ctl/printable"
)

// Deleter deletes keys on a running server. It connects and logs in as an import does.
type Deleter struct {
	options Options
	client  deleteClient
	pending [][]byte // keys that have not been sent

	// DeletedItems and MissingKeys count the server's answers so far.
	DeletedItems, MissingKeys int64
}

// deleteClient deletes in one of the protocols.
type deleteClient interface {
	client
	// deleteKeys returns how many of the keys had an item.
	deleteKeys(keys [][]byte) (int64, error)
	deletePrefix(prefix []byte) (int64, error)
}

// OpenDeleter connects to a server. Of the options it uses the address, the login, TLS and the timeout.
func OpenDeleter(o Options) (*Deleter, error) {
	d := &Deleter{options: o}
	conn, err := dial(o)
	if err != nil {
		return nil, d.describe(err)
	}
	text := &textClient{conn: conn}
	d.client = text
	if _, err = text.handshake(o); errors.Is(err, errOtherProtocol) {
		d.Close()
		err = d.openBinary()
	}
	if err != nil {
		d.Close()
		return nil, d.describe(err)
	}
	return d, nil
}

func (d *Deleter) openBinary() error {
	conn, err := dial(d.options)
	if err != nil {
		return err
	}
	c := &binaryClient{conn: conn}
	d.client = c
	return c.authenticate(d.options)
}

// CheckPrefix fails for a prefix that the text protocol cannot spell.
func CheckPrefix(prefix []byte) error {
	if string(prefix) == "noreply" { // The server would take it for the option.
		return errors.New(`delete_prefix cannot send the prefix "noreply": give a longer or a shorter one`)
	}
	if needsBase64(prefix) {
		return fmt.Errorf("delete_prefix cannot send %s, which has a space, a line end or a zero byte: give the part before that",
			printable.Key(prefix))
	}
	return nil
}

// DeletePrefix sends delete_prefix, and waits for its answer.
func (d *Deleter) DeletePrefix(prefix []byte) error {
	if err := CheckPrefix(prefix); err != nil {
		return err
	}
	deleted, err := d.client.deletePrefix(prefix)
	d.DeletedItems += deleted
	return d.describe(err)
}

// Delete adds a key to a batch, and sends that if it is full. Flush must follow the last key.
func (d *Deleter) Delete(key []byte) error {
	if !d.client.canAskFor(key) {
		return d.describe(fmt.Errorf("the text protocol cannot spell the key %s: delete it with --prefix", printable.Key(key)))
	}
	d.pending = append(d.pending, slices.Clone(key))
	if len(d.pending) < maxBatch {
		return nil
	}
	return d.Flush()
}

// Flush sends the batch, and waits for its answers.
func (d *Deleter) Flush() error {
	keys := d.pending
	d.pending = nil
	deleted, err := d.client.deleteKeys(keys)
	d.DeletedItems += deleted
	if err == nil {
		d.MissingKeys += int64(len(keys)) - deleted
	}
	return d.describe(err)
}

// Close hangs up.
func (d *Deleter) Close() { _ = d.client.Close() }

func (d *Deleter) describe(err error) error {
	if err == nil {
		return nil
	}
	return d.options.describe("cannot delete on", err)
}

func (c *textClient) deleteKeys(keys [][]byte) (deleted int64, err error) {
	for _, key := range keys {
		spelled, _ := spell(key)
		_, _ = c.out.WriteString("md " + spelled + "\r\n")
	}
	if err := c.out.Flush(); err != nil {
		return 0, err
	}
	for range keys {
		switch line, err := c.line(); {
		case err != nil:
			return deleted, err
		case string(line) == "HD" || string(line) == "OK": // Early versions of memcached 1.6 say OK.
			deleted++
		case string(line) != "NF":
			return deleted, unexpected(line)
		}
	}
	return deleted, nil
}

func (c *textClient) deletePrefix(prefix []byte) (int64, error) {
	line, err := c.ask("delete_prefix " + string(prefix))
	if err != nil {
		return 0, err
	}
	if string(line) == "ERROR" {
		return 0, errors.New("it has no delete_prefix, which needs a warmcached later than 0.2.0: name the keys with --keys-from")
	}
	count, ok := bytes.CutPrefix(line, []byte("DELETED "))
	deleted, err := strconv.ParseInt(string(count), 10, 64)
	if !ok || err != nil {
		return 0, unexpected(line)
	}
	return deleted, nil
}

func (c *binaryClient) deleteKeys(keys [][]byte) (deleted int64, err error) {
	for _, key := range keys {
		c.send(opDelete, key, "")
	}
	if err := c.out.Flush(); err != nil {
		return 0, err
	}
	for range keys {
		switch answer, err := c.read(opDelete); {
		case err != nil:
			return deleted, err
		case answer.status == statusOK:
			deleted++
		case answer.status != statusNotFound:
			return deleted, answer.unexpected()
		}
	}
	return deleted, nil
}

func (c *binaryClient) deletePrefix([]byte) (int64, error) {
	return 0, errors.New("it speaks only the binary protocol, as with SASL, and that has no delete_prefix: name the keys with --keys-from")
}
