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

// HandshakeLimit bounds the handshakes that compute at once. Without it, a burst of new
// clients takes every processor, and the loops wait behind them.
type HandshakeLimit struct {
	computing chan struct{} // a slot for each
	// A handshake needs one of these too until it has sent its first answer. So few new ones
	// queue for computing, and those that are half done get their turn soon.
	starting chan struct{}
}

// NewHandshakeLimit returns a limit for all the loops of a server to share.
func NewHandshakeLimit(n int) *HandshakeLimit {
	return &HandshakeLimit{computing: make(chan struct{}, n), starting: make(chan struct{}, n)}
}

// handshake runs on a goroutine, since crypto/tls cannot resume one that ran out of input,
// and its signatures would hold up the loop. The goroutine and the loop own the transport in turns.
type handshake struct {
	records   *Conn
	transport *transport
	limit     *HandshakeLimit
	resume    chan struct{} // gives the goroutine a turn
	paused    chan struct{} // ends one
	ended     chan struct{} // closed once the loop has no more turns to give

	// The loop changes these, between the goroutine's turns.
	running  bool // it is the goroutine's turn
	offered  int  // bytes of input, for that turn
	answered bool // the client has been sent something

	// The goroutine changes these.
	slots []chan struct{} // that it holds
	over  bool
	err   error

	timer   *time.Timer
	expired atomic.Bool
}

func startHandshake(u *tunnel, options *TLS) *handshake {
	h := &handshake{
		records: u.records, transport: &u.transport, limit: options.Limit,
		resume: make(chan struct{}, 1), paused: make(chan struct{}, 1), ended: make(chan struct{}),
	}
	h.timer = time.AfterFunc(options.HandshakeTimeout, func() {
		h.expired.Store(true)
		h.records.Wake()
	})
	u.transport.await = func() error {
		h.endTurn()
		return h.awaitTurn()
	}
	go func() {
		err := h.awaitTurn()
		if err == nil {
			err = u.tls.Handshake()
		}
		options.Handshaken(u.tls.ConnectionState(), err)
		h.over, h.err = true, err
		h.endTurn()
	}()
	return h
}

// awaitTurn returns once the goroutine has input, and may compute.
func (h *handshake) awaitTurn() error {
	select {
	case <-h.resume:
	case <-h.ended:
		return h.whyEnded()
	}
	if !h.answered && !h.acquire(h.limit.starting) || !h.acquire(h.limit.computing) {
		return h.whyEnded()
	}
	if !h.answered && h.records.HungUp() { // It gave up in the queue, and cannot have sent a request.
		return errAbandoned
	}
	return nil
}

// acquire waits for a slot, and reports false if the handshake ends first.
func (h *handshake) acquire(slots chan struct{}) bool {
	select {
	case slots <- struct{}{}:
		h.slots = append(h.slots, slots)
		return true
	case <-h.ended:
		return false
	}
}

func (h *handshake) whyEnded() error {
	if h.expired.Load() {
		return errSlowHandshake
	}
	return errAbandoned
}

// endTurn frees the goroutine's slots, and gives the transport back to the loop.
func (h *handshake) endTurn() {
	for _, slots := range h.slots {
		<-slots
	}
	h.slots = h.slots[:0]
	notify(h.paused)
	h.records.Wake()
}

// step is the loop's turn. It sends what the goroutine wrote, and gives it what has arrived.
func (h *handshake) step() (over bool, err error) {
	c := h.records
	select {
	case <-h.paused:
		t := h.transport
		c.Consume(h.offered - len(t.in))
		h.answered = h.answered || len(t.out) > 0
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

// end lets the goroutine go, if it is still there. No step may follow.
func (h *handshake) end() {
	h.timer.Stop()
	close(h.ended)
}
