package eventloop

import "golang.org/x/sys/unix"

// listener is a listening socket in a poller's set.
type listener struct {
	fd     int
	accept Acceptor
	turn   uint64     // the last in which it had a client
	ended  chan error // takes one
}

// Listen accepts on the loop's own thread, so that a connection that stays there is read in
// the same turn, and no other thread is woken.
func (p *poller) Listen(fd int, quit <-chan struct{}, accept Acceptor) error {
	l := &listener{fd: fd, accept: accept, ended: make(chan error, 1)}
	p.post(func() { p.calls = append(p.calls, func() { p.addListener(l) }) })
	select {
	case err := <-l.ended:
		return err
	case <-quit:
	}
	p.post(func() { p.calls = append(p.calls, func() { p.removeListener(l) }) })
	return <-l.ended
}

func (p *poller) addListener(l *listener) {
	if err := unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, l.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(l.fd)}); err != nil {
		l.ended <- err
		return
	}
	p.listeners[int32(l.fd)] = l
}

func (p *poller) removeListener(l *listener) {
	if p.listeners[int32(l.fd)] == l {
		delete(p.listeners, int32(l.fd))
		l.ended <- unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, l.fd, nil)
	}
}

// acceptFrom takes one client, or several if the last turn had some too. Finding that no more
// are waiting costs nearly as much as accepting one.
func (p *poller) acceptFrom(l *listener) {
	const mostPerTurn = 32
	tries := 1
	if l.turn == p.turn-1 {
		tries = mostPerTurn
	}
	l.turn = p.turn
	for outcome := OneClient; outcome == OneClient && tries > 0; tries-- {
		var c *Conn
		if c, outcome = l.accept(); c != nil {
			c.waker.Store(&p.wake)
			if p.register(c) {
				p.take(c, stepRead)
			}
		}
		if outcome == StopListening {
			p.removeListener(l)
		}
	}
}
