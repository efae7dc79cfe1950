package eventloop

import (
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/fault"
)

// maxEvents is the most connections that one turn reads from.
const maxEvents = 128

// maxLargePerGroup is the most connections with large buffers that are read, served and
// written together. The next group reuses their buffers, so this bounds a loop's memory.
const maxLargePerGroup = 16

// step is where a connection joins a turn.
type step uint8

const (
	stepRead step = iota
	stepServe
	stepWrite
)

// noInterest asks epoll for nothing. It reports a hang-up whatever is asked for, but with this only once.
const noInterest = unix.EPOLLONESHOT

// pollState is what a poller knows of a connection.
type pollState struct {
	interest uint32 // the epoll events asked for
	turn     uint64 // the last turn that it was in
	request  uint64 // the moderator's number for its last request
	step     step   // where it joined that turn
	open     bool
	parked   bool  // it wants no events, though epoll may not have been told yet
	serial   int32 // tells its events from those of an earlier socket with its descriptor
}

// poller is a loop on one thread, which learns from epoll what is ready.
type poller struct {
	handler   Handler
	traffic   *Traffic
	batch     ioBatch
	single    syscallBatch
	files     *fileRing // nil without io_uring
	epoll     int
	wakeup    int // an eventfd
	conns     map[int32]*Conn
	listeners map[int32]*listener
	turn      uint64
	serial    int32
	moderator moderator
	events    [maxEvents]unix.EpollEvent
	wake      func(*Conn)
	pieces    [][]byte
	ready     []*listener

	due, again []*Conn // the connections of this turn, and those known for the next
	// The connections of the current group that each step has to deal with.
	reading, serving, writing, sent []*Conn

	mu       sync.Mutex
	added    []*Conn
	woken    []*Conn
	calls    []func() // to make on the loop's thread
	taking   bool     // the loop is about to take these, so it needs no signal
	stopping bool
	done     chan struct{}
}

// Choose returns the kind of loop with the given name if this system allows it,
// or for "auto" the fastest that it does.
func Choose(name string) (Kind, error) {
	if kind := Kind(name); kind == Epoll || kind == Goroutines {
		return kind, nil
	}
	ring, err := newRingBatch()
	if err == nil {
		ring.close()
		return IOUring, nil
	}
	if Kind(name) == IOUring {
		return "", err
	}
	return Epoll, nil
}

// New starts a loop of a kind that Choose returned.
func New(kind Kind, handler Handler, traffic *Traffic) (Loop, error) {
	if kind == Goroutines {
		return newGoroutines(handler, traffic), nil
	}
	p := &poller{handler: handler, traffic: traffic, done: make(chan struct{})}
	p.conns, p.listeners = make(map[int32]*Conn), make(map[int32]*listener)
	p.wake = func(c *Conn) { p.post(func() { p.woken = append(p.woken, c) }) }
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // A ring belongs to one thread. The thread ends with the loop.
		err := p.setUp(kind)
		started <- err
		if err == nil {
			fault.Guard(p.run)
		}
	}()
	if err := <-started; err != nil {
		return nil, fmt.Errorf("cannot start the %s event loop: %w", kind, err)
	}
	return p, nil
}

func (p *poller) setUp(kind Kind) (err error) {
	p.batch = &p.single
	if kind == IOUring {
		p.batch, err = newRingBatch()
		if err != nil {
			return err
		}
	}
	p.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	p.wakeup, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return err
	}
	if kind == IOUring {
		p.files = &fileRing{wakeup: p.wakeup}
	}
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, p.wakeup, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(p.wakeup)})
}

// post changes the requests from other threads and wakes the loop, unless the loop has been told to stop.
func (p *poller) post(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopping {
		return
	}
	signalled := p.taking || len(p.added)+len(p.woken)+len(p.calls) > 0
	change()
	if !signalled {
		_, _ = unix.Write(p.wakeup, []byte{1, 0, 0, 0, 0, 0, 0, 0}) // It fails only when it is signalled already.
	}
}

func (p *poller) Add(conns ...*Conn) {
	for _, c := range conns {
		c.waker.Store(&p.wake)
	}
	p.post(func() { p.added = append(p.added, conns...) })
}

func (p *poller) Files() FileReader {
	if p.files == nil {
		return nil
	}
	return p.files
}

func (p *poller) Stop() (open []*Conn) {
	p.post(func() { p.stopping = true })
	<-p.done
	for _, c := range p.conns {
		if c.lingering {
			p.close(c, nil)
		} else {
			open = append(open, c)
		}
	}
	// Closing the epoll set takes time for each connection in it, so that is put off while clients wait.
	time.AfterFunc(100*time.Millisecond, func() { _, _ = unix.Close(p.epoll), unix.Close(p.wakeup) })
	return open
}

func (p *poller) run() {
	if p.files != nil {
		defer p.files.close() // After done, so that a stop does not wait for a disk.
	}
	defer close(p.done)
	defer p.batch.close()
	// By default the kernel may add as much again to a nap. Without this it is only longer.
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(time.Microsecond), 0, 0, 0)
	for p.poll() {
		served := 0
		for rest := p.due; len(rest) > 0; {
			rest = p.startGroup(rest)
			p.read()
			p.serve()
			p.write()
			served += len(p.serving)
		}
		if p.files != nil {
			p.files.submit()
		}
		if nap := p.moderator.endTurn(served, threadClocks); nap > 0 && len(p.again) == 0 {
			sleepBriefly(nap)
		}
	}
}

// poll starts a turn, by listing the connections that have something to do. It
// reports false when it is time to stop.
func (p *poller) poll() bool {
	p.turn++
	p.due = p.due[:0]
	for _, c := range p.again {
		p.take(c, stepServe)
	}
	p.again = p.again[:0]
	posted := false
	for _, event := range p.events[:epollWait(p.epoll, p.events[:], p.timeoutMS())] {
		switch c := p.conns[event.Fd]; {
		case c == nil && p.listeners[event.Fd] != nil:
			p.ready = append(p.ready, p.listeners[event.Fd])
		case c == nil:
			posted = true
		case c.polling.serial != event.Pad: // It is for an earlier socket with this descriptor.
		case c.pending() > 0 && !c.holding:
			p.take(c, stepWrite)
		case c.polling.parked: // More input, or a hang-up. It has requests left to run first.
			p.ask(c, noInterest)
		default:
			p.take(c, stepRead)
		}
	}
	for _, l := range p.ready {
		p.acceptFrom(l)
	}
	p.ready = p.ready[:0]
	if posted || p.files.needsCollecting() {
		return p.takePosted()
	}
	return true
}

// timeoutMS returns how long a turn may wait for its first event.
func (p *poller) timeoutMS() int {
	switch {
	case len(p.due) > 0:
		return 0
	case p.files.busy():
		return collectIntervalMS
	}
	return forever
}

// take adds a connection to the turn, unless it is in it already.
func (p *poller) take(c *Conn, first step) {
	if c.polling.open && c.polling.turn != p.turn {
		c.polling.turn, c.polling.step = p.turn, first
		p.due = append(p.due, c)
	}
}

func (p *poller) takePosted() bool {
	var count [8]byte
	_, _ = unix.Read(p.wakeup, count[:])
	if p.files.busy() {
		p.mu.Lock()
		p.taking = true
		p.mu.Unlock()
		p.files.collect()
	}
	p.mu.Lock()
	added, woken, calls, stopping := p.added, p.woken, p.calls, p.stopping
	p.added, p.woken, p.calls, p.taking = nil, nil, nil, false
	p.mu.Unlock()
	for _, call := range calls {
		call()
	}
	for _, c := range added {
		if p.register(c) && c.due() {
			p.take(c, stepServe)
		}
	}
	for _, c := range woken {
		if (c.pending() == 0 || c.holding) && !c.lingering { // Otherwise it is served once it has drained.
			p.again = append(p.again, c)
		}
	}
	return !stopping
}

// register takes a connection into the set, or closes it.
func (p *poller) register(c *Conn) bool {
	p.serial++
	c.polling = pollState{interest: unix.EPOLLIN, open: true, serial: p.serial}
	p.conns[int32(c.FD())] = c
	err := p.control(unix.EPOLL_CTL_ADD, c)
	if err != nil {
		p.close(c, err)
	}
	return err == nil
}

func (p *poller) control(op int, c *Conn) error {
	return unix.EpollCtl(p.epoll, op, c.FD(), &unix.EpollEvent{Events: c.polling.interest, Fd: int32(c.FD()), Pad: c.polling.serial})
}

// await changes what the connection is waiting for.
func (p *poller) await(c *Conn, interest uint32) {
	c.endTurn()
	c.polling.parked = false
	p.ask(c, interest)
}

// park has the connection wait for a Wake. Most clients send nothing until they have their
// answers, so epoll is told only if an event does come.
func (p *poller) park(c *Conn) {
	c.endTurn()
	c.polling.parked = true
}

// ask changes the events that epoll reports for the connection.
func (p *poller) ask(c *Conn, interest uint32) {
	if c.polling.interest == interest {
		return
	}
	c.polling.interest = interest
	if err := p.control(unix.EPOLL_CTL_MOD, c); err != nil {
		p.close(c, err)
	}
}

func (p *poller) close(c *Conn, err error) {
	c.polling.open = false
	delete(p.conns, int32(c.FD()))
	// Closing takes a socket out of the set once no process has a duplicate. A child has one only until its exec.
	if c.Inherited {
		_ = p.control(unix.EPOLL_CTL_DEL, c)
	}
	p.handler.Closed(c, c.closeError(err))
	c.Close()
}
