package eventloop

import "golang.org/x/sys/unix"

// ioBatch is a batch of reads or writes that do not block.
type ioBatch interface {
	// add queues a transfer to or from the pieces.
	add(fd int, pieces [][]byte, write bool)
	// run makes the queued transfers. Each result is a byte count or minus an errno.
	run() []int32
	close()
}

func blocked(result int32) bool { return result == -int32(unix.EAGAIN) || result == -int32(unix.EINTR) }

// batchFor skips the ring for a single transfer, since a plain call is faster.
func (p *poller) batchFor(transfers int) ioBatch {
	if transfers == 1 {
		return &p.single
	}
	return p.batch
}

// startGroup puts the first of a turn's connections on the lists of their steps, and returns the others.
func (p *poller) startGroup(conns []*Conn) (rest []*Conn) {
	p.reading, p.serving, p.writing = p.reading[:0], p.serving[:0], p.writing[:0]
	for large := 0; len(conns) > 0 && large < maxLargePerGroup; conns = conns[1:] {
		c := conns[0]
		switch c.polling.step {
		case stepRead:
			p.reading = append(p.reading, c)
		case stepServe:
			p.serving = append(p.serving, c)
		case stepWrite:
			p.writing = append(p.writing, c)
		}
		if c.largeIn || c.largeOut {
			large++
		}
	}
	return conns
}

func (p *poller) read() {
	queued, batch := p.reading[:0], p.batchFor(len(p.reading))
	for _, c := range p.reading {
		var ok bool
		p.pieces, ok = c.room(p.pieces[:0])
		if ok {
			batch.add(c.FD(), p.pieces, false)
			queued = append(queued, c)
		} else {
			c.overflow()
			p.writing = append(p.writing, c)
		}
	}
	var total uint64
	for i, result := range batch.run() {
		switch c := queued[i]; {
		case result > 0:
			total += c.traffic(int(result))
			c.received(int(result))
			if c.lingering {
				c.endTurn()
			} else {
				p.serving = append(p.serving, c)
			}
		case blocked(result):
			c.endTurn()
		case result == 0:
			p.close(c, nil)
		default:
			p.close(c, unix.Errno(-result))
		}
	}
	p.traffic.Read.Add(total)
}

func (p *poller) serve() {
	// A connection can have been closed since it joined the turn.
	open := p.serving[:0]
	for _, c := range p.serving {
		switch {
		case !c.polling.open:
		case c.kicked.Load():
			p.close(c, nil)
		default:
			c.polling.request = p.moderator.served(c.polling.request)
			c.prepare()
			open = append(open, c)
		}
	}
	if len(open) > 0 {
		p.handler.Serve(open)
		p.writing = append(p.writing, open...)
	}
}

func (p *poller) write() {
	queued, batch := p.writing[:0], p.batchFor(len(p.writing))
	for _, c := range p.writing {
		if c.holding {
			p.park(c)
			continue
		}
		if c.pending() == 0 {
			p.drained(c)
			continue
		}
		p.pieces = c.pieces(p.pieces[:0], maxPieces)
		batch.add(c.FD(), p.pieces, true)
		queued = append(queued, c)
	}
	var total uint64
	for i, result := range batch.run() {
		total += queued[i].traffic(int(max(result, 0)))
		switch c := queued[i]; {
		case result < 0 && !blocked(result):
			c.writeFailed(unix.Errno(-result))
			p.drained(c)
		case c.sent(int(max(result, 0))):
			p.drained(c)
		default:
			p.await(c, unix.EPOLLOUT)
		}
	}
	p.traffic.Written.Add(total)
	if len(p.sent) > 0 {
		p.handler.Sent(p.sent)
		p.sent = p.sent[:0]
	}
}

// drained does what the handler asked for, once a connection's answers have all been written.
func (p *poller) drained(c *Conn) {
	if c.resetOutput() {
		p.sent = append(p.sent, c)
	}
	switch c.next {
	case nextClose:
		p.close(c, nil)
		return
	case nextLinger:
		c.linger()
	case nextTurn:
		p.again = append(p.again, c)
	default:
		if c.woken.Load() {
			p.again = append(p.again, c)
		}
	}
	if c.next == nextWake {
		p.park(c)
	} else {
		p.await(c, unix.EPOLLIN)
	}
}
