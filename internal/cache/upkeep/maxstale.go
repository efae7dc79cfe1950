package upkeep

import (
	"context"
	"log/slog"
	"time"

	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
)

// MaxStale begins a cache's --max-stale periods, and applies them to the shards that no
// client has written to. Package maxstale has the rules.
type MaxStale struct {
	shards  *shard.Table
	threads *shard.Threads
	thread  *shard.Thread
	log     *slog.Logger
}

// NewMaxStale returns a MaxStale with a thread of its own.
func NewMaxStale(shards *shard.Table, threads *shard.Threads, log *slog.Logger) *MaxStale {
	return &MaxStale{shards, threads, threads.New(), log}
}

// Begin has every item expire within limit. It reads no item. The cache must not be in use yet.
func (m *MaxStale) Begin(limit time.Duration) {
	m.shards.SetStaleness(maxstale.Begin(m.shards.File.Staleness(), m.threads.Clock.Read().Now, limit))
}

// Resume gives an empty cache the latest period of the save that it is about to load.
func (m *MaxStale) Resume(id uint32, latest maxstale.Period) {
	m.shards.SetStaleness(mmapstore.Staleness{ID: id, PreviousID: id, Latest: latest})
}

// Left returns the time until the latest period ends, or zero.
func (m *MaxStale) Left() time.Duration {
	now := m.threads.Clock.Read().Now
	return time.Duration(max(m.shards.File.Staleness().Latest.Until, now)-now) * time.Second
}

// Apply gives every shard the period that it lacks, without pausing.
func (m *MaxStale) Apply() { m.apply(func() bool { return true }) }

// apply goes on for as long as rest returns true.
func (m *MaxStale) apply(rest func() bool) {
	staleness := m.shards.File.Staleness()
	if staleness.Pending == (maxstale.Period{}) {
		return
	}
	// A split or a merge visits its shards too, so no item can slip into one that is done.
	for _, s := range m.shards.All() {
		if s.LacksPeriod() {
			m.thread.Do(func() { s.Visit(m.thread, func() {}) })
		}
		if !rest() {
			return
		}
	}
	staleness.Pending = maxstale.Period{}
	m.shards.SetStaleness(staleness)
}

// Run applies the period at a pace that gives way to clients, and then logs its end.
func (m *MaxStale) Run(ctx context.Context) {
	const headStart = 20 * time.Millisecond // for the first clients
	left := m.Left()
	if !sleep(ctx, headStart) {
		return
	}
	if left > 0 {
		m.log.Info("max-stale is expiring the items from before the start", "ends_in", left)
	}
	pace := pacer{serving: &m.threads.Serving, since: time.Now()}
	m.apply(func() bool { return pace.pause(ctx) })
	for left > 0 && sleep(ctx, time.Second) {
		left = m.Left()
		if left == 0 {
			m.log.Info("max-stale has ended: the items from before the start have expired")
		}
	}
}
