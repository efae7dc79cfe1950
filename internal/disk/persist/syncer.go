package persist

import (
	"context"
	"time"
)

const (
	// maxSyncDelay keeps records from piling up beyond what the tracker holds.
	maxSyncDelay = 100 * time.Millisecond
	// idleDelay is how long after a sync the journal counts as idle.
	idleDelay = 10 * time.Millisecond
	// pollInterval is how often an idle syncer checks the clock, or retries a disk that took no writes.
	pollInterval = time.Second
)

// runSyncer syncs the journal whenever an answer is waiting for it, or soon will be.
func (s *Saver) runSyncer(ctx context.Context) {
	timer := time.NewTimer(pollInterval)
	defer timer.Stop()
	for {
		due := s.committer.tracker.syncDue
		if s.gate.Failing() {
			due = nil
			timer.Reset(pollInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			if !s.gate.Failing() {
				s.committer.idle()
				timer.Reset(pollInterval)
				continue
			}
		case <-due:
			if s.run.Window > 0 { // The other half is for the sync.
				sleep(ctx, min(s.run.Window/2, maxSyncDelay))
			}
		}
		if ctx.Err() != nil {
			return
		}
		began := time.Now()
		paced := s.committer.sync()
		sleep(ctx, paced-time.Since(began))
		s.awaitFullGroup(ctx, timer, s.committer.limits.syncInterval-time.Since(began))
		timer.Reset(idleDelay)
	}
}

// awaitFullGroup lets records gather, for so long at most.
func (s *Saver) awaitFullGroup(ctx context.Context, timer *time.Timer, longest time.Duration) {
	timer.Reset(longest)
	select {
	case <-ctx.Done():
	case <-timer.C:
	case <-s.committer.tracker.groupFull:
	}
}
