package importer

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/dump"
)

var (
	errHungUp     = errors.New("it closed the connection")
	errWantsLogin = errors.New("it wants a login: add --user and --password-file")
)

// patientConn bounds every wait, however long the whole import takes.
type patientConn struct {
	net.Conn
	timeout time.Duration
}

func (c patientConn) Read(b []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout)) // If it fails, so does the read.
	n, err := c.Conn.Read(b)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		err = errHungUp
	}
	return n, err
}

func (c patientConn) Write(b []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout))
	return c.Conn.Write(b)
}

// conn speaks the text protocol.
type conn struct {
	io.Closer
	in  *bufio.Reader
	out *bufio.Writer
}

func dial(o Options) (*conn, error) {
	network, dialer := "tcp", &net.Dialer{Timeout: o.Timeout}
	if strings.Contains(o.Address, "/") {
		network = "unix"
	}
	connect := dialer.Dial
	if o.TLS != nil {
		connect = (&tls.Dialer{NetDialer: dialer, Config: o.TLS}).Dial
	}
	raw, err := connect(network, o.Address)
	if err != nil {
		return nil, err
	}
	c := patientConn{raw, o.Timeout}
	return &conn{raw, bufio.NewReaderSize(c, 64<<10), bufio.NewWriterSize(c, 64<<10)}, nil
}

// line returns the next line without its end. It holds until the next read.
func (c *conn) line() ([]byte, error) {
	line, err := c.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, unexpected(line)
	}
	return bytes.TrimRight(line, "\r\n"), err
}

// ask sends a request, and returns the first line of the answer.
func (c *conn) ask(request string) ([]byte, error) {
	_, _ = c.out.WriteString(request + "\r\n") // Flush reports it.
	if err := c.out.Flush(); err != nil {
		return nil, err
	}
	return c.line()
}

func unexpected(line []byte) error { return fmt.Errorf("it answered %.100q", line) }

// greet logs in if the server asks for that, makes sure that it has the meta
// commands, and returns its settings.
func (c *conn) greet(o Options) (dump.Header, error) {
	h, err := c.settings()
	if errors.Is(err, errHungUp) {
		return h, fmt.Errorf("%w: if it uses TLS, add --tls; if it uses SASL (-S) or -B binary, it cannot be imported, "+
			"since the binary protocol cannot list keys", err)
	}
	// A login is a set, so a server that had not asked for one would store the password.
	if errors.Is(err, errWantsLogin) && o.User != "" {
		if err = c.logIn(o.User, o.Password); err == nil {
			h, err = c.settings()
		}
	}
	if err != nil {
		return h, err
	}
	answer, err := c.ask("mn")
	if err == nil && string(answer) != "MN" {
		err = fmt.Errorf("%w to a meta command: import needs memcached 1.6 or later", unexpected(answer))
	}
	return h, err
}

func (c *conn) logIn(user, password string) error {
	token := user + " " + password
	answer, err := c.ask(fmt.Sprintf("set auth 0 0 %d\r\n%s", len(token), token))
	if err == nil && string(answer) != "STORED" {
		return fmt.Errorf("it refused the login of %q: check --user and the password", user)
	}
	return err
}

// settings asks for the server's -m and -I.
func (c *conn) settings() (h dump.Header, err error) {
	// Padded to the length of a binary header: a server that speaks only that
	// protocol then hangs up, where it would wait for more.
	line, err := c.ask(fmt.Sprintf("%-24s", "stats settings"))
	for ; err == nil && string(line) != "END"; line, err = c.line() {
		stat, ok := strings.CutPrefix(string(line), "STAT ")
		if !ok && strings.Contains(stat, "unauthenticated") {
			return h, errWantsLogin
		} else if !ok {
			return h, unexpected(line)
		}
		name, value, _ := strings.Cut(stat, " ")
		switch n, _ := strconv.ParseInt(value, 10, 64); name { // What is not a number stays unknown.
		case "maxbytes":
			h.CacheBytes = n
		case "item_size_max":
			h.MaxItemBytes = uint32(n)
		}
	}
	return h, err
}
