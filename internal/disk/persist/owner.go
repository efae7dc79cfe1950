package persist

import (
	"context"
	"errors"
	"sync"
	"time"
)

// state is what a saver is doing. It starts in running, whose first step is the load.
type state uint8

const (
	running   state = iota // checkpoints are written on schedule
	suspended              // for a takeover, which may fail and lead back to running
	stopping               // only Save and Close write
)

// owner is the goroutine that reads and writes the items files. All others send it jobs.
type owner struct {
	jobs    chan func()
	resumed chan struct{} // signaled when the state returns to running
	stop    context.CancelFunc
	stopped chan struct{}

	mu          sync.Mutex
	state       state
	scheduled   context.Context // of scheduled checkpoints; it ends when the state leaves running
	endSchedule context.CancelFunc
}

func newOwner() *owner {
	o := &owner{jobs: make(chan func()), resumed: make(chan struct{}, 1), stopped: make(chan struct{})}
	o.scheduled, o.endSchedule = context.WithCancel(context.Background())
	return o
}

// enter changes the state. Nothing follows stopping.
func (o *owner) enter(next state) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.state == next || o.state == stopping {
		return
	}
	o.state = next
	o.endSchedule()
	if next == running {
		o.scheduled, o.endSchedule = context.WithCancel(context.Background())
		signal(o.resumed)
	}
}

func (o *owner) schedule() context.Context {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.scheduled
}

// do has the owner run a job, and waits for that. If ctx ends first, the job may still run.
func (o *owner) do(ctx context.Context, job func() error) error {
	outcome := make(chan error, 1)
	select {
	case o.jobs <- func() { outcome <- job() }:
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// runOwner follows the start-up. It runs jobs, and checkpoints when they are due.
func (s *Saver) runOwner(ctx context.Context) {
	o, next, backoff := s.owner, time.Now(), time.Duration(0)
	for {
		scheduled := o.schedule()
		var due <-chan time.Time
		var early <-chan struct{}
		if s.run.Checkpoint > 0 && scheduled.Err() == nil {
			due = time.After(time.Until(next))
			if backoff == 0 {
				early = s.committer.tracker.checkpointDue
			}
		}
		select {
		case <-ctx.Done():
			return
		case job := <-o.jobs:
			job()
			continue
		case <-o.resumed:
			if o.schedule().Err() == nil {
				s.committer.takeBack()
				s.endLoad(nil)
				next = time.Now()
			}
			continue
		case <-due:
		case <-early:
		}
		next, backoff = s.scheduledCheckpoint(scheduled, backoff)
	}
}

// scheduledCheckpoint returns when the next one is due. After a failure that is a growing
// backoff, so that a full disk is not filled over and over.
func (s *Saver) scheduledCheckpoint(ctx context.Context, backoff time.Duration) (next time.Time, nextBackoff time.Duration) {
	const longestBackoff = 5 * time.Minute
	interval, began := s.run.Checkpoint, time.Now()
	err := ctx.Err()
	if err == nil {
		err = s.checkpoint(ctx)
	}
	if err == nil && s.run.NotesIdleTime {
		s.committer.noteServing()
	}
	if err == nil || errors.Is(err, errInvalidated) || ctx.Err() != nil {
		return began.Add(interval), 0
	}
	s.stats.fault(s.run.Log, "cannot write a checkpoint", err)
	backoff = min(2*max(backoff, interval), max(interval, longestBackoff))
	return time.Now().Add(backoff), backoff
}

func (s *Saver) checkpoint(ctx context.Context) error {
	began := s.run.Clock()
	err := s.prepareWrite()
	if err == nil {
		err = s.writer.write(ctx, background)
	}
	if err == nil {
		s.stats.upToDate.Store(&began)
	}
	return err
}

// prepareWrite precedes every export of items.
func (s *Saver) prepareWrite() error {
	s.committer.takeBack()
	s.run.Cache.Shards.Observe(s.observer)
	s.writer.limits = s.run.limits() // The cache may have been resized.
	if s.run.InsideFlash {
		return nil
	}
	return s.committer.followFolder()
}
