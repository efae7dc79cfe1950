package eventloop

import (
	"bytes"
	"errors"
	"sync/atomic"
	"time"
)

var (
	errSlowHandshake = errors.New("the TLS handshake took too long")
	errAbandoned     = errors.New("the connection ended first")
)

// handshake runs on a goroutine, since crypto/tls cannot resume one that ran out of input,
// and its signatures would hold up the loop. The two take turns to own the transport.
type handshake struct {
	transport *transport
	resume    chan struct{} // gives the goroutine a turn
	paused    chan struct{} // ends one
	running   bool
	offered   int // bytes of input, for the turn that is running
	over      bool
	err       error

	timer   *time.Timer
	expired atomic.Bool
}

func startHandshake(u *tunnel, options *TLS) *handshake {
	h := &handshake{transport: &u.transport, resume: make(chan struct{}, 1), paused: make(chan struct{}, 1)}
	h.timer = time.AfterFunc(options.HandshakeTimeout, func() {
		h.expired.Store(true)
		u.records.Wake()
	})
	pause := func() {
		nudge(h.paused)
		u.records.Wake()
	}
	u.transport.await = func() error {
		pause()
		return h.awaitTurn()
	}
	go func() {
		err := h.awaitTurn()
		if err == nil {
			err = u.tls.Handshake()
		}
		options.Handshaken(u.tls.ConnectionState(), err)
		h.over, h.err = true, err
		pause()
	}()
	return h
}

func (h *handshake) awaitTurn() error {
	switch _, ok := <-h.resume; {
	case ok:
		return nil
	case h.expired.Load():
		return errSlowHandshake
	}
	return errAbandoned
}

// step is the loop's turn. It sends what the goroutine wrote, and gives it what has arrived.
func (h *handshake) step(c *Conn) (over bool, err error) {
	select {
	case <-h.paused:
		t := h.transport
		c.Consume(h.offered - len(t.in))
		c.Out, t.in, t.out, h.running = append(c.Out, t.out...), nil, nil, false
		if h.over {
			return true, h.err
		}
	default:
	}
	if h.expired.Load() {
		return true, errSlowHandshake
	}
	if !h.running && len(c.Input()) > 0 {
		h.transport.in, h.offered, h.running = bytes.Clone(c.Input()), len(c.Input()), true
		h.resume <- struct{}{}
	}
	if h.running {
		c.Park()
	}
	return false, nil
}

// end lets the goroutine go, if it is still there. Nothing may follow.
func (h *handshake) end() {
	h.timer.Stop()
	close(h.resume)
}
