package importer

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
	"time"
)

// defaultPort is memcached's.
const defaultPort = "11211"

var errHungUp = errors.New("it closed the connection")

// parseAddress takes HOST, HOST:PORT, an IPv6 address with or without brackets, or
// the path of a Unix socket.
func parseAddress(text string) (network, address string) {
	info, err := os.Stat(text)
	if strings.Contains(text, "/") || err == nil && info.Mode().Type() == fs.ModeSocket {
		return "unix", text
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
	}
	if port == "" {
		port = defaultPort
	}
	return "tcp", net.JoinHostPort(host, port)
}

// timeoutConn bounds every wait, however long the whole import takes.
type timeoutConn struct {
	net.Conn
	timeout time.Duration
}

func (c timeoutConn) Read(b []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout)) // If it fails, so does the read.
	n, err := c.Conn.Read(b)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		err = errHungUp
	}
	return n, err
}

func (c timeoutConn) Write(b []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout))
	return c.Conn.Write(b)
}

// conn is a buffered connection. A failed write shows when out is flushed.
type conn struct {
	io.Closer
	in  *bufio.Reader
	out *bufio.Writer
}

func dial(o Options) (conn, error) {
	dialer := &net.Dialer{Timeout: o.Timeout}
	connect := dialer.Dial
	if o.TLS != nil {
		connect = (&tls.Dialer{NetDialer: dialer, Config: o.TLS}).Dial
	}
	raw, err := connect(parseAddress(o.Address))
	if err != nil {
		return conn{}, err
	}
	c := timeoutConn{raw, o.Timeout}
	return conn{raw, bufio.NewReaderSize(c, 64<<10), bufio.NewWriterSize(c, 64<<10)}, nil
}
