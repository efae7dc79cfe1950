package eventloop

// This file is the loops' side of a Conn's buffers.

// room appends to dst the places for the next read. It fails if the input is full
// and may not grow.
func (c *Conn) room(dst [][]byte) ([][]byte, bool) {
	if c.in == nil {
		c.in = inputBuffer(c.largeIn)
	}
	if len(c.in) == cap(c.in) && !c.makeRoom() {
		return dst, false
	}
	free := c.in[len(c.in):cap(c.in)]
	if c.shortRead && len(c.in) == 0 && c.sink == nil {
		free = free[:shortRead]
	}
	return append(append(dst, c.sink...), free), true
}

// makeRoom moves the input to the start of its buffer, or to one twice the size.
func (c *Conn) makeRoom() bool {
	input := c.Input()
	if len(input) < cap(c.in) && cap(c.in) >= inputSize {
		c.in, c.start = append(c.in[:0], input...), 0
		return true
	}
	var grown []byte
	switch size := 2 * len(input); {
	case size <= inputSize:
		grown = inputBuffer(true)
	case c.meter.Buffered.Load()+int64(size-cap(c.in)) > c.meter.BufferLimit:
		return false
	default:
		grown = make([]byte, 0, size)
	}
	grown = append(grown, input...)
	c.dropInput()
	c.in = grown
	c.account()
	return true
}

// received takes n bytes of room as filled.
func (c *Conn) received(n int) {
	c.moved.Add(int64(n))
	for _, place := range c.sink {
		taken := min(n, len(place))
		c.sunk, n = c.sunk+taken, n-taken
	}
	c.in = c.in[:len(c.in)+n]
	c.largeIn = c.largeIn || len(c.in) == cap(c.in)
	if c.lingering {
		c.start = len(c.in)
	}
}

// due reports whether a connection that is new to its loop has to be served before
// any more input comes. Serving one that is not would only cost it a buffer.
func (c *Conn) due() bool { return len(c.Input()) > 0 || c.pending() > 0 || c.woken.Load() }

// prepare readies the connection for the handler.
func (c *Conn) prepare() {
	c.next, c.holding = nextRead, false
	if c.woken.Load() {
		c.woken.Store(false)
	}
	if c.Out == nil {
		c.Out = outputBuffer(c.largeOut)
	}
}

// growOutput moves the answers to a large buffer, unless they have one.
func (c *Conn) growOutput() {
	if small := c.Out; cap(small) < outputSize {
		c.Out = append(outputBuffer(true), small...)
		recycle(small)
	}
}

func (c *Conn) overflow() {
	c.prepare()
	c.Session.Overflowed(c)
	c.start, c.next = len(c.in), nextLinger
}

func (c *Conn) pending() int { return len(c.Out) + c.lent - c.written }

// pieces appends to dst up to limit stretches of the answers that have yet to go.
func (c *Conn) pieces(dst [][]byte, limit int) [][]byte {
	skip, from, limit := c.written, 0, len(dst)+limit
	add := func(piece []byte) {
		if skip < len(piece) && len(dst) < limit {
			dst = append(dst, piece[skip:])
		}
		skip = max(0, skip-len(piece))
	}
	for i := 0; i < len(c.loans) && len(dst) < limit; i++ {
		add(c.Out[from:c.loans[i].at])
		add(c.loans[i].data)
		from = c.loans[i].at
	}
	add(c.Out[from:])
	return dst
}

// sent takes n bytes of the answers as written, and reports whether that was all.
func (c *Conn) sent(n int) bool {
	c.written += n
	c.moved.Add(int64(n))
	return c.pending() == 0
}

// writeFailed throws the answers away. The connection stays open until its input has been
// served, since a client may send noreply commands and leave at once.
func (c *Conn) writeFailed(err error) {
	if c.writeErr == nil {
		c.writeErr = err
		c.closeWrite() // If the client is still there, it must not get answers with a gap.
	}
	c.written += c.pending()
}

// linger starts to throw the input away. See Refuse.
func (c *Conn) linger() {
	c.lingering, c.start = true, len(c.in)
	c.closeWrite()
}

// resetOutput forgets answers that have gone, and reports whether any was lent.
func (c *Conn) resetOutput() (lent bool) {
	lent = len(c.loans) > 0
	c.largeOut = c.largeOut || len(c.Out) > smallSize
	recycle(c.Out)
	clear(c.loans)
	c.Out, c.loans, c.lent, c.written = nil, c.loans[:0], 0, 0
	return lent
}

func (c *Conn) dropInput() {
	recycle(c.in)
	c.in, c.start = nil, 0
}

// endTurn frees the input buffer if it is empty, and counts what stays.
func (c *Conn) endTurn() {
	if c.start == len(c.in) {
		c.dropInput()
	}
	c.account()
}

// account brings the meter up to date with the connection's buffers.
func (c *Conn) account() {
	if held := int64(cap(c.in) + cap(c.Out)); held != c.accounted {
		c.held.Add(held - c.accounted)
		c.meter.Buffered.Add(held - c.accounted)
		c.accounted = held
	}
}

// maxPieces is the most stretches of memory in one write.
const maxPieces = 128

// traffic returns how much of a loop's transfer counts as Traffic.
func (c *Conn) traffic(n int) uint64 {
	if c.uncounted {
		return 0
	}
	return uint64(n)
}
