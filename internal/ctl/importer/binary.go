package importer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
)

// The parts of the binary protocol that an import and a deletion need.
const (
	packetHeaderLen = 24
	requestMagic    = 0x80
	responseMagic   = 0x81

	opGet            = 0x00
	opDelete         = 0x04
	opStat           = 0x10
	opListMechanisms = 0x20
	opAuthenticate   = 0x21

	statusOK             = 0x00
	statusNotFound       = 0x01
	statusUnknownCommand = 0x81
)

// packetHeader starts a request or a response. Extras, a key and a value follow.
type packetHeader struct {
	Magic, Opcode       uint8
	KeyLen              uint16
	ExtrasLen, DataType uint8
	Status              uint16
	BodyLen, Opaque     uint32
	CAS                 uint64
}

type response struct {
	status             uint16
	extras, key, value []byte
}

func (r response) unexpected() error {
	return fmt.Errorf("it answered with status %#x, %.100q", r.status, r.value)
}

// binaryClient speaks the binary protocol, the only one of a server with SASL. That
// protocol cannot list keys, tell an expiry, or read without counting as an access.
type binaryClient struct {
	conn
	body []byte
}

func (c *binaryClient) send(opcode uint8, key []byte, value string) {
	_ = binary.Write(c.out, binary.BigEndian, packetHeader{
		Magic: requestMagic, Opcode: opcode, KeyLen: uint16(len(key)), BodyLen: uint32(len(key) + len(value)),
	})
	_, _ = c.out.Write(key)
	_, _ = c.out.WriteString(value)
}

// read returns the next response, which holds until the next call.
func (c *binaryClient) read(opcode uint8) (response, error) {
	var h packetHeader
	if err := binary.Read(c.in, binary.BigEndian, &h); err != nil {
		return response{}, err
	}
	keyAt, valueAt, length := int(h.ExtrasLen), int(h.ExtrasLen)+int(h.KeyLen), int(h.BodyLen)
	if h.Magic != responseMagic || h.Opcode != opcode || length < valueAt || length-valueAt > dump.MaxValueLen {
		return response{}, errOtherProtocol
	}
	c.body = slices.Grow(c.body[:0], length)[:length]
	_, err := io.ReadFull(c.in, c.body)
	return response{h.Status, c.body[:keyAt], c.body[keyAt:valueAt], c.body[valueAt:]}, err
}

func (c *binaryClient) ask(opcode uint8, key, value string) (response, error) {
	c.send(opcode, []byte(key), value)
	if err := c.out.Flush(); err != nil {
		return response{}, err
	}
	return c.read(opcode)
}

// authenticate logs in if the server has SASL.
func (c *binaryClient) authenticate(o Options) error {
	mechanisms, err := c.ask(opListMechanisms, "", "")
	switch {
	case errors.Is(err, errHungUp):
		err = errOtherProtocol
	case err != nil, mechanisms.status == statusUnknownCommand:
	case mechanisms.status != statusOK:
		err = mechanisms.unexpected()
	default:
		err = c.logIn(o, string(mechanisms.value))
	}
	return err
}

// handshake begins an import, and returns the server's settings.
func (c *binaryClient) handshake(o Options) (dump.Header, error) {
	err := c.authenticate(o)
	if errors.Is(err, errWantsLogin) {
		err = fmt.Errorf("%w, and since it uses SASL, --keys-from and --ttl", err)
	}
	if err == nil && (o.Keys == nil || o.MaxTTL == nil) {
		err = errors.New("it speaks only the binary protocol, as with SASL, and the binary protocol cannot list keys or tell their TTLs: " +
			"name the keys with --keys-from, and give them a --ttl")
	}
	if err != nil {
		return dump.Header{}, err
	}
	return c.settings()
}

func (c *binaryClient) logIn(o Options, mechanisms string) error {
	if o.User == "" {
		return errWantsLogin
	}
	if !slices.Contains(strings.Fields(mechanisms), "PLAIN") {
		return fmt.Errorf("it offers the SASL mechanisms %.100q, and warmctl has only PLAIN: add plain to the server's mech_list", mechanisms)
	}
	answer, err := c.ask(opAuthenticate, "PLAIN", "\x00"+o.User+"\x00"+o.Password)
	if err == nil && answer.status != statusOK {
		return loginRefused(o.User)
	}
	return err
}

func (c *binaryClient) settings() (h dump.Header, err error) {
	stat, err := c.ask(opStat, "settings", "")
	for ; err == nil && len(stat.key) > 0; stat, err = c.read(opStat) {
		noteSetting(&h, string(stat.key), string(stat.value))
	}
	if err == nil && stat.status != statusOK {
		err = stat.unexpected()
	}
	return h, err
}

func (c *binaryClient) canAskFor([]byte) bool { return true }

func (c *binaryClient) request(keys [][]byte) error {
	for _, key := range keys {
		c.send(opGet, key, "")
	}
	return c.out.Flush()
}

func (c *binaryClient) receive(it *dump.Item, _ time.Time) (found bool, err error) {
	const flagsLen = 4
	answer, err := c.read(opGet)
	switch {
	case err != nil || answer.status == statusNotFound:
		return false, err
	case answer.status != statusOK || len(answer.extras) != flagsLen:
		return false, answer.unexpected()
	}
	it.Value, it.Flags, it.ExpiresAt = answer.value, binary.BigEndian.Uint32(answer.extras), 0
	return true, nil
}
