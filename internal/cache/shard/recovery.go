package shard

import (
	"log/slog"
	"sync"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/recovery"
)

// Recovery runs the recovery pass on shards that are being served, and keeps the sum of
// what it found. It is safe for concurrent use.
type Recovery struct {
	MaxValueLen int // longer values are dropped
	Log         *slog.Logger

	passes sync.Pool // of *recovery.Pass
	mu     sync.Mutex
	report recovery.Report
}

// Report returns the sum of the passes so far.
func (r *Recovery) Report() recovery.Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.report
}

// Add adds to what Report returns.
func (r *Recovery) Add(report recovery.Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report.Add(report)
}

// Verify gives a shard the pass, unless it has had it. It takes the shard's lock.
func (r *Recovery) Verify(t *Thread, s *Shard) {
	s.acquire()
	defer s.release()
	if !s.Verified() && !s.retired {
		r.repair(t, s)
	}
}

// VerifyLocked is Verify for a shard that is locked for a change.
func (r *Recovery) VerifyLocked(t *Thread, s *Shard) {
	if !s.Verified() {
		s.EndChange() // Or the pass would take damage for the leftovers of a kill.
		r.repair(t, s)
		s.BeginChange()
	}
}

// repair gives an acquired shard the pass, and counts the items that the pass removed.
func (r *Recovery) repair(t *Thread, s *Shard) {
	s.countInherited()
	before := s.indexed()
	pass, _ := r.passes.Get().(*recovery.Pass)
	if pass == nil {
		pass = &recovery.Pass{Options: recovery.Options{MaxValueLen: r.MaxValueLen}}
	}
	report := pass.Repair((*recovery.Shard)(&s.Shard))
	r.passes.Put(pass)
	s.due, s.Slack = s.due[:0], true
	s.trust.Store(verified)

	report.Flushed = min(report.Flushed, before)
	dropped := report.Lost + report.TooLarge
	s.inherited += report.Items + report.Expired + report.Flushed + dropped - before
	t.Counts.Add(0, counter.ItemsExpired, report.Expired)
	t.Counts.Add(0, counter.ItemsFlushed, report.Flushed)
	t.Counts.Add(0, counter.ItemsDropped, dropped)
	if report.Damage > 0 {
		r.Log.Warn("repaired a damaged shard",
			"shard", s.Arena.Shard(), "faults", report.Damage, "items_lost", report.Lost, "items_kept", report.Items)
	}
	r.Add(report)
}

// Verified returns how many shards have had the pass, and how many there are.
func (t *Table) Verified() (done, total int) {
	shards := t.All()
	for _, s := range shards {
		if s.Verified() {
			done++
		}
	}
	return done, len(shards)
}

// VerifyAll gives every shard the pass that has not had it. The thread must not be in use.
func (t *Table) VerifyAll(thread *Thread) {
	for _, s := range t.All() {
		if !s.Verified() {
			thread.Do(func() { t.Recovery.Verify(thread, s) })
		}
	}
}
