package eventloop

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

const (
	// A connection is Full at these, which leaves a large output buffer room for one
	// more answer of the kind that is copied.
	maxOutput = 64 << 10
	maxLent   = 512 << 10

	shortRead = 512
)

// Session is the handler's state for a connection.
type Session interface {
	// Overflowed says that the input can take no more. The loop will close the
	// connection once it has sent whatever this appends.
	Overflowed(conn *Conn)
}

// next is what a connection needs after it has been served.
type next uint8

const (
	nextRead   next = iota // more input
	nextTurn               // another turn
	nextWake               // a call of Wake
	nextClose              // to be closed, once its answers are out
	nextLinger             // the same, once the client has had time to read them
)

// Conn is a connection. Except where noted, only the handler may use it, and only
// while it is being served.
type Conn struct {
	// Out is the answers not yet sent. The handler appends to it.
	Out []byte
	// Session is for the handler.
	Session Session
	// Inherited says that another process may have the socket open too.
	Inherited bool

	*socket
	uncounted bool // its bytes are not Traffic

	in      []byte
	start   int // of the unconsumed input
	next    next
	holding bool // the answers must not be sent yet

	largeIn, largeOut bool // it has outgrown a small buffer

	sink      [][]byte // where the next input goes, ahead of in
	sunk      int
	shortRead bool

	loans   []loan
	lent    int
	written int // of Out and the loans together

	accounted int64 // its part of socket.held
	moved     atomic.Int64
	woken     atomic.Bool
	waker     atomic.Pointer[func(*Conn)]
	lingering bool // it was refused: input is thrown away until the client closes

	polling pollState
}

// loan is bytes that are sent without being copied to Out. They go before Out[at:].
type loan struct {
	at   int
	data []byte
}

// NewConn wraps a nonblocking socket. Input and output are what an earlier owner
// had read and not consumed, and had not yet sent.
func NewConn(fd int, meter *Meter, input, output []byte) *Conn {
	c := &Conn{socket: &socket{meter: meter}, in: input, Out: output}
	c.fd.Store(int32(fd))
	return c
}

// Input returns the bytes that have arrived and not been consumed. They stay in
// place until Serve returns.
func (c *Conn) Input() []byte { return c.in[c.start:] }

// Consume drops n bytes from the start of the input.
func (c *Conn) Consume(n int) { c.start += n }

// Sink has the next bytes to arrive go straight to the given places. The input
// must be empty. It lasts until the next Serve, where Sunk tells how many came.
func (c *Conn) Sink(places [][]byte) { c.sink = places }

// Sunk returns how many bytes went to the sink, and resets that count.
func (c *Conn) Sunk() int {
	n := c.sunk
	c.sunk, c.sink = 0, nil
	return n
}

// ExpectLargeValue keeps reads short while it is set, so that little of a value
// arrives before the handler can name a sink for it.
func (c *Conn) ExpectLargeValue(expect bool) { c.shortRead = expect }

// Append copies bytes to the answers. Unlike append, it leaves no garbage when they outgrow a small buffer.
func (c *Conn) Append(data []byte) {
	if len(data) >= cap(c.Out)-len(c.Out) {
		c.growOutput()
	}
	c.Out = append(c.Out, data...)
}

// Lend appends bytes to the answers without copying them. They must stay as they
// are until the handler's Sent or Closed.
func (c *Conn) Lend(data []byte) {
	c.loans = append(c.loans, loan{len(c.Out), data})
	c.lent += len(data)
}

// Full reports whether enough answers are waiting that the handler should Yield.
func (c *Conn) Full() bool { return len(c.Out) >= maxOutput || c.lent >= maxLent }

// Yield asks for another turn once the answers are out, with no further input.
func (c *Conn) Yield() { c.next = nextTurn }

// Park asks that the connection be left alone until Wake, even if the client hangs up.
func (c *Conn) Park() { c.next = nextWake }

// Hold is Park, and also keeps the answers back until the connection has been served
// again. It overrides whatever else was asked for in this turn.
func (c *Conn) Hold() { c.next, c.holding = nextWake, true }

// HasAnswers reports whether anything is waiting to be sent.
func (c *Conn) HasAnswers() bool { return c.pending() > 0 }

// DropAnswers forgets answers that were held back. What was lent stays so until Closed.
func (c *Conn) DropAnswers() { c.resetOutput() }

// Quit has the connection closed once the answers are out.
func (c *Conn) Quit() { c.next = nextClose }

// Refuse is Quit for a client that may still be sending. Closing on unread input
// would reset the connection and lose the answer, so input is thrown away until
// the client closes or is kicked.
func (c *Conn) Refuse() { c.next = nextLinger }

// Wake has the connection served again soon. It is safe from any goroutine.
func (c *Conn) Wake() {
	if c.woken.Swap(true) { // First, so that a loop which sets the waker later finds it woken.
		return
	}
	if wake := c.waker.Load(); wake != nil {
		(*wake)(c)
	}
}

// Kick has the loop close the connection, without serving the rest of its input. It is
// safe from any goroutine until the handler's Closed returns.
func (c *Conn) Kick() {
	c.kicked.Store(true)
	_ = unix.Shutdown(c.FD(), unix.SHUT_RDWR) // It ends a wait to write, and fails only if the peer is gone already.
	c.Wake()
}

// Moved returns the bytes read and written so far. It is safe from any goroutine.
func (c *Conn) Moved() int64 { return c.moved.Load() }

// Unsent returns a copy of the answers that have yet to go, for a connection that
// its loop has given up.
func (c *Conn) Unsent() (unsent []byte) {
	for _, piece := range c.pieces(nil, len(c.loans)*2+1) {
		unsent = append(unsent, piece...)
	}
	return unsent
}

// Release frees the buffers of a connection that no loop has. Its socket stays open.
func (c *Conn) Release() {
	c.start = len(c.in)
	c.resetOutput()
	c.endTurn()
}

// Close is Release, and closes the socket.
func (c *Conn) Close() {
	c.Release()
	_ = unix.Close(c.FD()) // The descriptor is gone whatever this says.
}
