package persist

import (
	"context"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// The tests are outside the package, so that they open a cache as the programs do.

const (
	LinkSuffix = linkSuffix
	FullGroup  = fullGroup
	RingSlots  = ringSlots
)

// Limits replaces those of a cache's size, where it is not zero.
type Limits struct {
	TrackedKeys, BatchBytes, Exporters, Importers, JournalSlots int
	Generations                                                 uint32
	CommitBytes                                                 int64
	SyncInterval                                                time.Duration
}

// WithLimits returns options under which nothing rests or sleeps.
func (o Options) WithLimits(t Limits) Options {
	o.tune = func(l *limits) {
		l.restFactor, l.syncInterval, l.touchedKeys = 0, t.SyncInterval, 4096
		override(&l.trackedKeys, t.TrackedKeys)
		override(&l.batchBytes, t.BatchBytes)
		override(&l.exporters, t.Exporters)
		override(&l.importers, t.Importers)
		override(&l.journalSlots, t.JournalSlots)
		override(&l.generations, t.Generations)
		override(&l.commitBytes, t.CommitBytes)
	}
	return o
}

func override[N int | int64 | uint32](limit *N, n N) {
	if n != 0 {
		*limit = n
	}
}

// EndSchedule leaves checkpoints to the test.
func (s *Saver) EndSchedule() { s.owner.enter(stopping) }

// AwaitOwner returns once the owner has nothing to do.
func (s *Saver) AwaitOwner() { _ = s.owner.do(context.Background(), func() error { return nil }) }

// WriteChanges is a checkpoint that is never a base.
func (s *Saver) WriteChanges(ctx context.Context) error {
	return s.owner.do(ctx, func() error { return s.writer.writeChanges(ctx, background) })
}

// WriteBase is a checkpoint that is always a base.
func (s *Saver) WriteBase(ctx context.Context) error {
	return s.owner.do(ctx, func() error { return s.writer.writeBase(ctx, background) })
}

// StopSyncer leaves later changes out of the journal, as a kill just after them would.
func (s *Saver) StopSyncer() {
	s.stopSyncer()
	s.syncer.Wait()
}

func (s *Saver) Sync()                     { s.committer.sync() }
func (s *Saver) Idle()                     { s.committer.idle() }
func (s *Saver) NoteServing()              { s.committer.noteServing() }
func (s *Saver) Manifest() folder.Manifest { return s.run.Folder.Manifest() }
func (s *Saver) JournalBytes() int64       { return s.committer.limits.journalBytes }
func (s *Saver) Observer() cache.Observer  { return s.observer }

// StopLoad ends the schedule first, as a stop or a takeover does. Or a checkpoint could
// replace the save with the part that has been loaded.
func (s *Saver) StopLoad() {
	s.owner.enter(suspended)
	s.stopLoad()
}
