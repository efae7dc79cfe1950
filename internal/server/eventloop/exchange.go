package eventloop

// Exchange serves a request that has arrived whole, such as a datagram, on a
// connection with no socket, and appends the answer to dst. It gives up, and
// reports false, if that grows past limit bytes. Closed is left to the caller.
func Exchange(handler Handler, c *Conn, dst []byte, limit int) ([]byte, bool) {
	woken := make(chan struct{}, 1)
	wake := func(*Conn) { notify(woken) }
	c.waker.Store(&wake)
	defer c.Release()
	for batch := []*Conn{c}; ; {
		c.prepare()
		handler.Serve(batch)
		if c.holding {
			<-woken
			continue
		}
		if len(dst)+c.pending() > limit {
			return dst, false
		}
		dst = append(dst, c.Unsent()...)
		if c.resetOutput() {
			handler.Sent(batch)
		}
		if c.next == nextWake {
			<-woken
		} else if c.next != nextTurn {
			return dst, true
		}
	}
}

// notify leaves a token in a channel of capacity one, unless one is there.
func notify(tokens chan<- struct{}) {
	select {
	case tokens <- struct{}{}:
	default:
	}
}
