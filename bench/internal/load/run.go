package load

import (
	"crypto/tls"
	"fmt"
	"time"

	"github.com/warmcached/warmcached/bench/internal/wire"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// answerTimeout is long enough for a peer that listens before it has loaded its cache.
const answerTimeout = 3 * time.Minute

var errNoAnswer = fmt.Errorf("no answer within %v", answerTimeout)

// Source fills an empty batch. Leaving it empty ends the run.
type Source func(*wire.Batch)

// Stream is a source of batches, spread over its own connections.
type Stream struct {
	Conns  int
	Source Source
	// Interval, if set, makes the loop open: batch n is due n intervals into the
	// run, and its wait counts from then, even if no connection was free to send it.
	// Otherwise each connection sends as soon as it has its answer.
	Interval time.Duration
	// Observe, if set, sees each answered batch, and when it was answered.
	Observe func(b *wire.Batch, at time.Time)
}

// Result is what one stream saw.
type Result struct {
	Served  int // hits and stored sets
	Missed  int // gets that found nothing
	Refused int // sets that found no memory
	Waits   Histogram
	Elapsed time.Duration
}

// Run is one spell of load.
type Run struct {
	Port     int
	Protocol *wire.Protocol
	// Duration, if set, ends the run even though no source has run dry.
	Duration time.Duration
	// Spin keeps the thread awake between answers. Timed and open loops need it.
	Spin bool
	// TLS, if set, secures every connection.
	TLS *tls.Config
	// Reconnect sends each batch on a new connection.
	Reconnect bool
}

// Drive runs the streams side by side until one ends, waits for the answers in
// flight, and returns a result for each stream.
func (r Run) Drive(streams ...Stream) ([]Result, error) {
	d := driver{Run: r}
	defer d.close()
	results := make([]Result, len(streams))
	for i, s := range streams {
		if err := d.connect(s, &results[i]); err != nil {
			return nil, err
		}
	}
	if err := d.loop(); err != nil {
		return nil, err
	}
	return results, nil
}

// Metered drives one stream, and also returns how far the meter moved. The
// server's work of accepting and closing the connections is left out.
func (r Run) Metered(s Stream, meter func() (time.Duration, error)) (*Result, time.Duration, error) {
	d := driver{Run: r}
	defer d.close()
	result := new(Result)
	if err := d.connect(s, result); err != nil {
		return nil, 0, err
	}
	for _, c := range d.lanes[0].conns {
		if err := c.greet(r.Protocol); err != nil {
			return nil, 0, err
		}
	}
	before, err := meter()
	if err != nil {
		return nil, 0, err
	}
	if err := d.loop(); err != nil {
		return nil, 0, err
	}
	after, err := meter()
	return result, after - before, err
}

// One is Drive for a single stream.
func (r Run) One(s Stream) (*Result, error) {
	results, err := r.Drive(s)
	if err != nil {
		return nil, err
	}
	return &results[0], nil
}

type lane struct {
	Stream
	conns   []*conn
	nextDue time.Duration
	result  *Result
}

type driver struct {
	Run
	lanes    []lane
	start    time.Time
	now      time.Duration // since start
	ending   bool
	inFlight int
	dialed   int
	pollFds  []unix.PollFd
}

func (d *driver) connect(s Stream, result *Result) error {
	d.lanes = append(d.lanes, lane{Stream: s, result: result})
	l := &d.lanes[len(d.lanes)-1]
	for range s.Conns {
		c, err := dial(d.Port)
		if err != nil {
			return err
		}
		l.conns = append(l.conns, c)
		if d.TLS != nil {
			if err := c.secure(d.TLS); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *driver) loop() error {
	d.start = time.Now()
	for !d.ending || d.inFlight > 0 {
		if !d.Spin && d.inFlight > 0 {
			if err := d.sleep(); err != nil {
				return err
			}
		}
		d.now = time.Since(d.start)
		for i := range d.lanes {
			for _, c := range d.lanes[i].conns {
				if err := d.serve(&d.lanes[i], c); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (d *driver) serve(l *lane, c *conn) error {
	if c.busy {
		if err := c.step(d.Protocol); err != nil {
			return err
		}
		if c.busy {
			if d.now-c.due > answerTimeout {
				return errNoAnswer
			}
			return nil
		}
		d.record(l, c)
	}
	return d.issue(l, c)
}

func (d *driver) record(l *lane, c *conn) {
	d.inFlight--
	d.now = time.Since(d.start)
	l.result.Elapsed = d.now
	l.result.Waits.Add(d.now - c.due)
	for i := range c.batch.Ops {
		switch op := &c.batch.Ops[i]; {
		case !op.Missed:
			l.result.Served++
		case op.Set:
			l.result.Refused++
		default:
			l.result.Missed++
		}
	}
	if l.Observe != nil {
		l.Observe(&c.batch, d.start.Add(d.now))
	}
}

// issue starts the lane's next batch on an idle connection, if one is due.
func (d *driver) issue(l *lane, c *conn) error {
	due := d.now
	if l.Interval > 0 {
		due = l.nextDue
	}
	d.ending = d.ending || (d.Duration > 0 && due >= d.Duration)
	if d.ending || due > d.now {
		return nil
	}
	c.batch.Reset()
	l.Source(&c.batch)
	if len(c.batch.Ops) == 0 {
		d.ending = true
		return nil
	}
	l.nextDue += l.Interval
	d.inFlight++
	if d.Reconnect {
		// Closed connections keep their ports for a minute, so one address has too few.
		d.dialed++
		if err := c.connect(d.Port, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 1, byte(1 + d.dialed%250)}}); err != nil {
			return err
		}
	}
	return c.begin(d.Protocol, due)
}

// sleep waits, for a second at most, until some connection can move on.
func (d *driver) sleep() error {
	d.pollFds = d.pollFds[:0]
	for i := range d.lanes {
		for _, c := range d.lanes[i].conns {
			if c.busy {
				d.pollFds = append(d.pollFds, c.pollFd())
			}
		}
	}
	_, err := unix.Poll(d.pollFds, 1000)
	return unlessRetryable("poll", err)
}

func (d *driver) close() {
	for i := range d.lanes {
		for _, c := range d.lanes[i].conns {
			c.close()
		}
	}
}
