package eventloop

import "golang.org/x/sys/unix"

// watch is a listening socket in a poller's set.
type watch struct {
	fd     int
	accept Acceptor
	turn   uint64     // the last in which it had a client
	ended  chan error // takes one
}

// Watch accepts on the loop's own thread, so that a connection that stays there is read in
// the same turn, and no other thread is woken.
func (p *poller) Watch(fd int, quit <-chan struct{}, accept Acceptor) error {
	w := &watch{fd: fd, accept: accept, ended: make(chan error, 1)}
	p.post(func() { p.calls = append(p.calls, func() { p.beginWatch(w) }) })
	select {
	case err := <-w.ended:
		return err
	case <-quit:
	}
	p.post(func() { p.calls = append(p.calls, func() { p.endWatch(w) }) })
	return <-w.ended
}

func (p *poller) beginWatch(w *watch) {
	if err := unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, w.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(w.fd)}); err != nil {
		w.ended <- err
		return
	}
	p.watches[int32(w.fd)] = w
}

func (p *poller) endWatch(w *watch) {
	if p.watches[int32(w.fd)] == w {
		delete(p.watches, int32(w.fd))
		w.ended <- unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, w.fd, nil)
	}
}

// acceptFrom takes one client, or several if the last turn had some too. Finding that no more
// are waiting costs nearly as much as accepting one.
func (p *poller) acceptFrom(w *watch) {
	const mostPerTurn = 32
	tries := 1
	if w.turn == p.turn-1 {
		tries = mostPerTurn
	}
	w.turn = p.turn
	for outcome := OneClient; outcome == OneClient && tries > 0; tries-- {
		var c *Conn
		if c, outcome = w.accept(); c != nil {
			c.waker.Store(&p.wake)
			if p.register(c) {
				p.take(c, stepRead)
			}
		}
		if outcome == StopWatching {
			p.endWatch(w)
		}
	}
}
