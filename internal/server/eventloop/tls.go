package eventloop

import (
	"crypto/tls"
	"sync"
	"sync/atomic"
	"time"
)

// drainTimeout is how long Drain waits for a connection to reach the end of a request.
const drainTimeout = time.Second

// TLS is how a connection is secured.
type TLS struct {
	Config           *tls.Config
	WriteSize        int // the most bytes of answers in one record
	Limit            *HandshakeLimit
	HandshakeTimeout time.Duration
	Handshaken       func(state tls.ConnectionState, err error)
}

// Terminator is a [Handler] that puts TLS between a loop and another handler. The loop has a
// connection that carries the records, and the handler has one with their contents. Connections
// that were not given to Secure pass through.
type Terminator struct {
	handler  Handler
	traffic  *Traffic
	draining atomic.Bool

	mu      sync.Mutex
	tunnels map[*tunnel]struct{} // that may still serve a request
	emptied chan struct{}
}

// NewTerminator returns a Terminator for one loop. It counts plain bytes as traffic.
func NewTerminator(handler Handler, traffic *Traffic) *Terminator {
	return &Terminator{handler: handler, traffic: traffic, tunnels: make(map[*tunnel]struct{}), emptied: make(chan struct{}, 1)}
}

// Secure has a new connection speak TLS. It returns the one to give to the loop.
func (t *Terminator) Secure(plain *Conn, options *TLS) *Conn {
	u := newTunnel(plain, options, t)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.tunnels[u] = struct{}{}
	return u.records
}

// Serve implements [Handler]. It reorders conns.
func (t *Terminator) Serve(conns []*Conn) {
	due, tunnels := 0, (*tunnel)(nil)
	for i, c := range conns {
		if u, ok := c.Session.(*tunnel); ok {
			if !u.beginTurn() {
				continue
			}
			c, u.index, u.nextDue, tunnels = u.plain, due, tunnels, u
		}
		conns[i], conns[due] = conns[due], c
		due++
	}
	if due > 0 {
		t.handler.Serve(conns[:due])
	}
	for u := tunnels; u != nil; u = tunnels {
		u.endTurn()
		conns[u.index], tunnels, u.nextDue = u.records, u.nextDue, nil
	}
}

// Sent implements [Handler]. Records are never lent, so these are plain connections.
func (t *Terminator) Sent(conns []*Conn) { t.handler.Sent(conns) }

// Closed implements [Handler].
func (t *Terminator) Closed(c *Conn, err error) {
	if u, ok := c.Session.(*tunnel); ok {
		u.closed(err)
	} else {
		t.handler.Closed(c, err)
	}
}

func (t *Terminator) remove(u *tunnel) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.tunnels, u)
	if len(t.tunnels) == 0 && t.draining.Load() {
		notify(t.emptied)
	}
}

// Drain has the running loop close the TLS connections between requests, since their state
// cannot be handed over. The requests that have arrived are served first. It waits for
// that, for at most drainTimeout. No Secure may follow.
func (t *Terminator) Drain() {
	t.mu.Lock()
	t.draining.Store(true)
	open := len(t.tunnels)
	for u := range t.tunnels {
		u.records.Wake()
	}
	t.mu.Unlock()
	if open > 0 {
		select {
		case <-t.emptied:
		case <-time.After(drainTimeout):
		}
	}
}

// CloseSecure closes the TLS connections among those of a stopped loop, and returns the others.
func (t *Terminator) CloseSecure(conns []*Conn) (plain []*Conn) {
	for _, c := range conns {
		if _, secure := c.Session.(*tunnel); !secure {
			plain = append(plain, c)
			continue
		}
		t.Closed(c, nil)
		c.Close()
	}
	return plain
}
