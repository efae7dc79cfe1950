// Command floor answers the benchmark's requests with canned bytes, and stores nothing.
// It has warmcached's event loop and no cache, so it shows what is left to win above that.
package main

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"strconv"
	"time"

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/bench/internal/wire"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
)

type cli struct {
	Port        int              `short:"p" required:"" help:"The port, on loopback."`
	ValueBytes  int              `default:"100" help:"The length of every value."`
	TLSPort     int              `help:"A port that speaks TLS."`
	Certificate string           `help:"Its certificate and key, in one PEM file."`
	Version     kong.VersionFlag `short:"V"`
}

func main() {
	var args cli
	ctx := kong.Parse(&args, kong.Vars{"version": "floor canned"})
	ctx.FatalIfErrorf(serve(args))
}

func serve(args cli) error {
	kind, err := eventloop.Choose("auto")
	if err != nil {
		return err
	}
	traffic := new(eventloop.Traffic)
	terminator := eventloop.NewTerminator(&canned{args.ValueBytes, fmt.Sprintf(" 0 %d\r\n", args.ValueBytes)}, traffic)
	loop, err := eventloop.New(kind, terminator, traffic)
	if err != nil {
		return err
	}
	failed := make(chan error)
	if args.TLSPort != 0 {
		pair, err := tls.LoadX509KeyPair(args.Certificate, args.Certificate)
		if err != nil {
			return err
		}
		options := &eventloop.TLS{
			Config:    &tls.Config{Certificates: []tls.Certificate{pair}},
			WriteSize: 16 << 10, Limit: eventloop.NewHandshakeLimit(1), HandshakeTimeout: time.Minute, Handshaken: func(tls.ConnectionState, error) {},
		}
		secure := func(c *eventloop.Conn) *eventloop.Conn { return terminator.Secure(c, options) }
		go func() { failed <- accept(loop, args.TLSPort, secure) }()
	}
	go func() { failed <- accept(loop, args.Port, func(c *eventloop.Conn) *eventloop.Conn { return c }) }()
	return <-failed
}

// accept gives the loop a port's connections, each as wrap returns it.
func accept(loop eventloop.Loop, port int, wrap func(*eventloop.Conn) *eventloop.Conn) error {
	sockets, err := listen.Open(config.Listener{Transport: config.TCP, Host: "127.0.0.1", Port: port}, listen.Options{Backlog: 1024})
	if err != nil {
		return err
	}
	meter := &eventloop.Meter{BufferLimit: 1 << 30}
	return loop.Listen(sockets[0].FD(), nil, func() (*eventloop.Conn, eventloop.Accepted) {
		fd, err := sockets[0].Accept()
		if err != nil {
			return nil, eventloop.NoClient
		}
		conn := eventloop.NewConn(fd, meter, nil, nil)
		conn.Session = new(session)
		return wrap(conn), eventloop.OneClient
	})
}

// canned is the handler. Its hits have the values that the load expects.
type canned struct {
	valueBytes int
	hitTail    string
}

// session is how much of a set's value is still to come.
type session struct{ skip int }

func (*session) Overflowed(*eventloop.Conn) {}

func (h *canned) Serve(conns []*eventloop.Conn) {
	for _, conn := range conns {
		s := conn.Session.(*session)
		for s.skipValue(conn) {
			line, _, whole := bytes.Cut(conn.Input(), []byte("\r\n"))
			if !whole {
				break
			}
			h.answer(conn, s, line)
			conn.Consume(len(line) + 2)
		}
	}
}

// skipValue reports whether the next request can be read.
func (s *session) skipValue(conn *eventloop.Conn) bool {
	if s.skip == 0 {
		return true
	}
	n := min(s.skip, len(conn.Input()))
	conn.Consume(n)
	s.skip -= n
	if s.skip == 0 {
		conn.Out = append(conn.Out, "STORED\r\n"...)
	}
	return s.skip == 0
}

func (h *canned) answer(conn *eventloop.Conn, s *session, line []byte) {
	const copiedBytes = 16 << 10
	keys, isGet := bytes.CutPrefix(line, []byte("get"))
	if !isGet {
		length, err := strconv.Atoi(string(line[bytes.LastIndexByte(line, ' ')+1:]))
		if err != nil {
			conn.Out = append(conn.Out, "VERSION 0\r\n"...)
			return
		}
		s.skip = length + 2
		return
	}
	for ; len(keys) > wire.KeyBytes; keys = keys[1+wire.KeyBytes:] {
		key := keys[1 : 1+wire.KeyBytes]
		id := wire.IDOf(key)
		if id == wire.MaxID { // The load greets with it, and expects a miss.
			continue
		}
		conn.Out = append(append(append(conn.Out, "VALUE "...), key...), h.hitTail...)
		if value := id.Value(h.valueBytes); len(value) < copiedBytes {
			conn.Out = append(conn.Out, value...)
		} else {
			conn.Lend(value)
		}
		conn.Out = append(conn.Out, "\r\n"...)
	}
	conn.Out = append(conn.Out, "END\r\n"...)
}

func (*canned) Sent([]*eventloop.Conn) {}

func (*canned) Closed(*eventloop.Conn, error) {}
