package eventloop

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// tunnel is one TLS connection. It fills and drains the plain Conn, as a loop does for any other.
type tunnel struct {
	owner          *Terminator
	plain, records *Conn
	tls            *tls.Conn
	transport      transport
	handshake      *handshake // nil once it is over
	writeSize      int

	readAgain bool  // more input or its end may be waiting, in records or inside tls
	err       error // that ends it, once the input before that has been served
	pieces    [][]byte
	batch     [1]*Conn

	draining    bool // it has seen the terminator's Drain
	drainUnread int  // bytes of records that had arrived by then, and have not been decrypted

	// For Terminator.Serve, which lists the tunnels whose plain Conns it has put in its slice.
	index   int
	nextDue *tunnel
}

func newTunnel(plain *Conn, options *TLS, owner *Terminator) *tunnel {
	u := &tunnel{owner: owner, plain: plain, writeSize: options.WriteSize, batch: [1]*Conn{plain}}
	u.records = &Conn{socket: plain.socket, Session: u, uncounted: true} // The plain bytes are counted.
	wake := func(*Conn) { u.records.Wake() }
	plain.waker.Store(&wake)
	u.tls = tls.Server(&u.transport, options.Config)
	u.handshake = startHandshake(u, options)
	return u
}

// Overflowed implements [Session]. It has nothing to say: records are read only once the last are used up.
func (u *tunnel) Overflowed(*Conn) {}

// beginTurn reports whether the plain connection is to be served, and endTurn called.
func (u *tunnel) beginTurn() bool {
	if !u.draining && u.owner.draining.Load() {
		u.draining, u.drainUnread = true, len(u.records.Input())+u.records.unread()
	}
	if u.handshake != nil && !u.shakeHands() {
		return false
	}
	c, due := u.plain, false
	switch {
	case c.pending() > 0 && !c.holding:
	case c.next == nextRead:
		due = u.decrypt() || c.woken.Load() && c.next == nextRead
	default:
		due = c.next == nextTurn || c.woken.Load()
	}
	if due {
		c.prepare()
	} else {
		u.endTurn()
	}
	return due
}

// shakeHands reports whether the handshake has succeeded.
func (u *tunnel) shakeHands() bool {
	h, before := u.handshake, len(u.records.Input())
	over, err := h.step()
	u.drainUnread -= before - len(u.records.Input())
	mayHaveRequest := h.answered && (h.running || u.drainUnread > 0)
	switch {
	case err != nil || !over && u.draining && !mayHaveRequest:
		u.err = err
		u.records.Quit()
		return false
	case over:
		h.end()
		u.handshake, u.transport.await = nil, nil
	}
	return over
}

// decrypt fills the plain connection's room with what has arrived, and reports whether that was anything.
func (u *tunnel) decrypt() bool {
	c := u.plain
	var ok bool
	u.pieces, ok = c.room(u.pieces[:0])
	if !ok {
		c.overflow()
		return false
	}
	u.transport.in, u.transport.out = u.records.Input(), u.records.Out
	total, err := u.fill(u.pieces)
	used := len(u.records.Input()) - len(u.transport.in)
	u.records.Consume(used)
	u.drainUnread -= used
	u.records.Out, u.transport.in, u.transport.out = u.transport.out, nil, nil
	c.received(total)
	u.owner.traffic.Read.Add(uint64(total))
	clear(u.pieces) // Or an idle connection would keep a buffer alive.
	u.readAgain = !errors.Is(err, errNoInput)
	if u.readAgain {
		u.err = err
	}
	if u.err != nil && total == 0 {
		c.next = nextClose
	}
	return total > 0
}

func (u *tunnel) fill(places [][]byte) (total int, err error) {
	err = u.err
	for _, place := range places {
		for len(place) > 0 && err == nil {
			var n int
			n, err = u.tls.Read(place)
			place, total = place[n:], total+n
		}
	}
	return total, err
}

// endTurn encrypts answers, and has the loop do for the records what the plain connection asks for.
func (u *tunnel) endTurn() {
	c := u.plain
	defer c.endTurn()
	if c.holding {
		u.records.Hold()
		return
	}
	u.transport.out = u.records.Out
	defer func() { u.records.Out, u.transport.out = u.transport.out, nil }()
	if err := u.encrypt(); err != nil {
		u.err = cmp.Or(u.err, err)
		u.records.Quit()
		return
	}
	if c.pending() > 0 {
		u.records.Yield()
		return
	}
	if c.resetOutput() {
		u.owner.handler.Sent(u.batch[:])
	}
	betweenRequests := c.next == nextRead && !u.readAgain && len(c.Input()) == 0 && c.sink == nil
	switch {
	case c.next == nextClose || u.draining && u.drainUnread <= 0 && betweenRequests:
		_ = u.tls.CloseWrite() // It sends close_notify if it can.
		u.records.Quit()
	case c.next == nextLinger:
		_ = u.tls.CloseWrite()
		c.start = len(c.in)
		u.owner.remove(u)
		u.records.Refuse()
	case c.next == nextTurn || c.woken.Load() || c.next == nextRead && u.readAgain:
		u.records.Yield()
	case c.next == nextWake:
		u.records.Park()
	}
}

// encrypt takes no more of the answers than a turn may have, however much was lent.
func (u *tunnel) encrypt() error {
	c, left := u.plain, maxOutput
	if c.Unwritable() {
		c.writeFailed(c.writeErr)
	}
	defer func() { u.owner.traffic.Written.Add(uint64(maxOutput - left)) }()
	u.pieces = c.pieces(u.pieces[:0], maxPieces)
	defer clear(u.pieces)
	for _, piece := range u.pieces {
		for len(piece) > 0 && left > 0 {
			n, err := u.tls.Write(piece[:min(len(piece), u.writeSize, left)])
			if err != nil {
				return err
			}
			c.sent(n)
			piece, left = piece[n:], left-n
		}
	}
	return nil
}

func (u *tunnel) closed(err error) {
	if u.handshake != nil {
		u.handshake.end()
	} else if u.records.pending() == 0 && u.tls.CloseWrite() == nil && len(u.transport.out) > 0 {
		_, _ = unix.Write(u.records.FD(), u.transport.out) // It sends close_notify if it can, and has not yet.
	}
	u.owner.handler.Closed(u.plain, cmp.Or(unlessHangUp(u.err), err))
	u.plain.Release()
	u.owner.remove(u)
}

// errNoInput is an error that crypto/tls takes as temporary: it keeps a partial record for the next read.
var errNoInput = os.ErrDeadlineExceeded

// transport is what crypto/tls reads from and writes to: memory.
type transport struct {
	in, out []byte
	await   func() error // more input; only during the handshake
}

func (t *transport) Read(p []byte) (int, error) {
	if len(t.in) == 0 {
		if t.await == nil {
			return 0, errNoInput
		}
		if err := t.await(); err != nil {
			return 0, err
		}
	}
	n := copy(p, t.in)
	t.in = t.in[n:]
	return n, nil
}

func (t *transport) Write(p []byte) (int, error) {
	t.out = append(t.out, p...)
	return len(p), nil
}

func (*transport) Close() error                     { return nil }
func (*transport) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (*transport) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*transport) SetDeadline(time.Time) error      { return nil }
func (*transport) SetReadDeadline(time.Time) error  { return nil }
func (*transport) SetWriteDeadline(time.Time) error { return nil }
