package test

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

type verb int

const (
	get verb = iota
	set
	extend
	increment
	remove
)

// command is a request in no protocol. No value is empty, so "" can mean no item.
type command struct {
	verb       verb
	key, value string
}

// outcome is whether a command found or stored its item, and any value returned.
type outcome struct {
	ok    bool
	value string
}

// apply is the model of the cache.
func (c command) apply(before string) (after string, want outcome) {
	switch {
	case c.verb == set:
		return c.value, outcome{ok: true}
	case before == "":
		return "", outcome{}
	case c.verb == get:
		return before, outcome{true, before}
	case c.verb == extend:
		return before + c.value, outcome{ok: true}
	case c.verb == increment:
		n, _ := strconv.Atoi(before)
		return strconv.Itoa(n + 1), outcome{true, strconv.Itoa(n + 1)}
	}
	return "", outcome{ok: true}
}

// errWrong marks an answer that no kill can excuse.
var errWrong = errors.New("wrong answer")

// wire is a connection for tests that expect it to break.
type wire struct {
	net.Conn
	*bufio.Reader
	dialect func(*wire, command) (outcome, error)
}

var dialects = []func(*wire, command) (outcome, error){(*wire).text, (*wire).meta, (*wire).binary}

// connect speaks the nth protocol.
func connect(addr string, n int) (*wire, error) {
	conn, err := net.DialTimeout("tcp", addr, harness.Patience)
	return &wire{conn, bufio.NewReader(conn), dialects[n%len(dialects)]}, err
}

func (w *wire) run(c command) (outcome, error) {
	_ = w.SetDeadline(time.Now().Add(harness.Patience))
	return w.dialect(w, c)
}

func (w *wire) ask(request string) (words []string, err error) {
	if _, err := io.WriteString(w.Conn, request); err != nil {
		return nil, err
	}
	line, err := w.ReadString('\n')
	return strings.Split(strings.TrimSuffix(line, "\r\n"), " "), err
}

func (w *wire) value(length, end string) (outcome, error) {
	n, _ := strconv.Atoi(length)
	body := make([]byte, n+len(end))
	_, err := io.ReadFull(w.Reader, body)
	if err == nil && string(body[n:]) != end {
		err = fmt.Errorf("%w: a value ends in %q", errWrong, body[n:])
	}
	return outcome{true, string(body[:n])}, err
}

func (w *wire) text(c command) (outcome, error) {
	request := [...]string{get: "get %s", set: "set %s 0 0", extend: "append %s 0 0", increment: "incr %s 1", remove: "delete %s"}
	return w.lines(c, request[c.verb], "")
}

func (w *wire) meta(c command) (outcome, error) {
	request := [...]string{get: "mg %s v", set: "ms %s", extend: "ms %s", increment: "ma %s v", remove: "md %s"}
	return w.lines(c, request[c.verb], map[verb]string{extend: " MA"}[c.verb])
}

func (w *wire) lines(c command, format, flags string) (outcome, error) {
	request := fmt.Sprintf(format, c.key)
	if c.value != "" {
		request += fmt.Sprintf(" %d%s\r\n%s", len(c.value), flags, c.value)
	}
	words, err := w.ask(request + "\r\n")
	if err != nil {
		return outcome{}, err
	}
	switch words[0] {
	case "STORED", "DELETED", "HD":
		return outcome{ok: true}, nil
	case "END", "NOT_STORED", "NOT_FOUND", "EN", "NS", "NF":
		return outcome{}, nil
	case "VALUE":
		return w.value(words[len(words)-1], "\r\nEND\r\n")
	case "VA":
		return w.value(words[len(words)-1], "\r\n")
	}
	if _, err := strconv.Atoi(words[0]); err != nil {
		return outcome{}, fmt.Errorf("%w: %.100q", errWrong, strings.Join(words, " "))
	}
	return outcome{true, words[0]}, nil
}

func packet(opcode byte, extras, key, value string) string {
	header := [24]byte{0: 0x80, 1: opcode, 4: byte(len(extras))}
	binary.BigEndian.PutUint16(header[2:], uint16(len(key)))
	binary.BigEndian.PutUint32(header[8:], uint32(len(extras)+len(key)+len(value)))
	return string(header[:]) + extras + key + value
}

func (c command) packet() string {
	const byOneIfThere = "\x00\x00\x00\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\xff\xff\xff\xff"
	opcodes := [...]byte{get: 0x00, set: 0x01, extend: 0x0e, increment: 0x05, remove: 0x04}
	extras := map[verb]string{set: string(make([]byte, 8)), increment: byOneIfThere}
	return packet(opcodes[c.verb], extras[c.verb], c.key, c.value)
}

func readPacket(r io.Reader) (status uint16, value []byte, err error) {
	var header [24]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, nil, err
	}
	if header[0] != 0x81 {
		return 0, nil, fmt.Errorf("%w: a packet starts with %q", errWrong, header)
	}
	body := make([]byte, binary.BigEndian.Uint32(header[8:]))
	_, err = io.ReadFull(r, body)
	return binary.BigEndian.Uint16(header[6:]), body[header[4]:], err
}

func (w *wire) binary(c command) (outcome, error) {
	const notFound, notStored = 1, 5
	if _, err := io.WriteString(w.Conn, c.packet()); err != nil {
		return outcome{}, err
	}
	switch status, value, err := readPacket(w.Reader); {
	case err != nil || status == notFound || status == notStored:
		return outcome{}, err
	case status != 0:
		return outcome{}, fmt.Errorf("%w: status %d: %s", errWrong, status, value)
	case c.verb == increment:
		return outcome{true, strconv.FormatUint(binary.BigEndian.Uint64(value), 10)}, nil
	default:
		return outcome{true, string(value)}, nil
	}
}
