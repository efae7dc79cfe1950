package importer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/warmcached/warmcached/internal/ctl/dump"
)

// textClient speaks the text and meta protocols.
type textClient struct {
	conn
	invalidations []string // see [textClient.restoreStale]
}

// line returns the next line without its end. It holds until the next read.
func (c *textClient) line() ([]byte, error) {
	line, err := c.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, unexpected(line)
	}
	return bytes.TrimRight(line, "\r\n"), err
}

// ask sends a request, and returns the first line of the answer.
func (c *textClient) ask(request string) ([]byte, error) {
	_, _ = c.out.WriteString(request + "\r\n")
	if err := c.out.Flush(); err != nil {
		return nil, err
	}
	return c.line()
}

func unexpected(line []byte) error { return fmt.Errorf("it answered %.100q", line) }

// handshake logs in if the server asks for that, makes sure that it has the meta
// commands, and returns its settings.
func (c *textClient) handshake(o Options) (dump.Header, error) {
	h, err := c.settings()
	if errors.Is(err, errHungUp) {
		return h, errOtherProtocol
	}
	// A login is a set, so a server that had not asked for one would store the password.
	if errors.Is(err, errWantsLogin) && o.User != "" {
		if err := c.logIn(o.User, o.Password); err != nil {
			return h, err
		}
		h, err = c.settings()
	}
	if err != nil {
		return h, err
	}
	answer, err := c.ask("mn")
	if err == nil && string(answer) != "MN" {
		err = fmt.Errorf("%w to a meta command: warmctl needs memcached 1.6 or later", unexpected(answer))
	}
	return h, err
}

func (c *textClient) logIn(user, password string) error {
	token := user + " " + password
	answer, err := c.ask(fmt.Sprintf("set auth 0 0 %d\r\n%s", len(token), token))
	if err == nil && string(answer) != "STORED" {
		return loginRefused(user)
	}
	return err
}

// settings asks for the server's -m and -I.
func (c *textClient) settings() (h dump.Header, err error) {
	// Padded to the length of a binary header: a server that speaks only that
	// protocol then hangs up, where it would wait for more.
	line, err := c.ask(fmt.Sprintf("%-*s", packetHeaderLen, "stats settings"))
	for ; err == nil && string(line) != "END"; line, err = c.line() {
		stat, ok := strings.CutPrefix(string(line), "STAT ")
		if !ok && strings.Contains(stat, "unauthenticated") {
			return h, errWantsLogin
		} else if !ok {
			return h, unexpected(line)
		}
		name, value, _ := strings.Cut(stat, " ")
		noteSetting(&h, name, value)
	}
	return h, err
}
