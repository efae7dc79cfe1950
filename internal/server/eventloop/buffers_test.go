package eventloop

import (
	"io"
	"net"
	"testing"
)

// answerer gives each connection one answer, and notes the most that were unsent at once.
type answerer struct {
	ignorer
	traffic            Traffic
	answer             []byte
	served, mostUnsent int
}

func (a *answerer) Serve(conns []*Conn) {
	for _, c := range conns {
		c.Consume(len(c.Input()))
		c.Append(a.answer)
		a.served++
		a.mostUnsent = max(a.mostUnsent, a.served-int(a.traffic.Written.Load())/len(a.answer))
	}
}

func TestFewConnectionsHaveLargeBuffersAtOnce(t *testing.T) {
	const connections, most = 100, 16
	for _, kind := range kinds {
		chosen, err := Choose(kind)
		if err != nil {
			continue
		}
		handler := &answerer{answer: make([]byte, 8000)}
		loop, err := New(chosen, handler, &handler.traffic)
		must(t, err)
		var conns []*Conn
		var clients []net.Conn
		for range connections {
			fd, client := socketPair(t)
			c := NewConn(fd, new(Meter), []byte("request"), nil)
			c.largeOut = true
			conns, clients = append(conns, c), append(clients, client)
		}
		loop.Add(conns...)
		for _, client := range clients {
			_, err := io.ReadFull(client, make([]byte, len(handler.answer)))
			must(t, err)
		}
		for _, c := range loop.Stop() {
			c.Close()
		}
		if handler.mostUnsent > most {
			t.Errorf("%s: %d answers were in buffers at once", kind, handler.mostUnsent)
		}
	}
}

func TestAppendMovesToAPooledBuffer(t *testing.T) {
	c := NewConn(-1, new(Meter), nil, nil)
	c.prepare()
	c.Append([]byte("head"))
	c.Append(make([]byte, smallSize))
	if cap(c.Out) != outputSize || len(c.Out) != 4+smallSize || string(c.Out[:4]) != "head" {
		t.Errorf("%d bytes in a buffer of %d, starting with %q", len(c.Out), cap(c.Out), c.Out[:4])
	}
}
