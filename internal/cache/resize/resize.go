// Package resize grows and shrinks a cache while it serves, splits and merges its shards
// to suit, and copies one cache into another. It knows nothing of commands.
package resize

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
)

// Options are the parts of a cache that resizing works with.
type Options struct {
	Shards   *shard.Table
	Threads  *shard.Threads
	Pool     *room.Pool
	Pins     *large.Pins
	Log      *slog.Logger
	Progress progress.Func
}

// Resizer changes the size of one cache. It is safe for concurrent use, by callers that
// have not entered a thread.
type Resizer struct {
	Options
	file *mmapstore.File

	mu      sync.Mutex // one change at a time; guards the rest
	mover   mover
	retired *shard.Shard // merged away, but still pinned when that resize was cut short
}

// New returns a resizer with a thread of its own.
func New(options Options) *Resizer {
	return &Resizer{Options: options, file: options.Shards.File, mover: newMover(options.Pool, options.Threads.New())}
}

// Wait returns once the change that is under way, if any, has ended.
func (r *Resizer) Wait() {
	r.mu.Lock()
	defer r.mu.Unlock()
}

// Resize changes the size of the cache in place. Shrinking evicts the oldest items that no
// longer fit, or fails if it may not. After a failure the size is as it was. Every step
// leaves a sound cache, so after a kill or the end of ctx it can be one between the two.
func (r *Resizer) Resize(ctx context.Context, size int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	if size < mmapstore.MinSize || size > mmapstore.MaxSize || size%mmapstore.PageSize != 0 {
		return fmt.Errorf("a cache cannot have a size of %d bytes", size)
	}
	if err := r.freeRetired(ctx); err != nil {
		return err
	}
	old, evicted := r.file.Size(), r.evictions()
	err := r.setSize(ctx, size)
	if err != nil && ctx.Err() == nil {
		_ = r.setSize(ctx, old) // It had that room a moment ago, and the first error says more.
	}
	r.addShards(ctx)
	if err == nil && size != old {
		var items int64
		r.mover.thread.Do(func() { items = r.Shards.Usage(r.mover.thread, false).Items })
		r.Log.Info("resized the cache", "from_mb", old>>20, "to_mb", size>>20,
			"items_kept", items, "items_evicted", max(r.evictions(), evicted)-evicted)
	}
	return err
}

// addShards splits shards until there are as many as suit the size. A retired shard still
// has the next one's number.
func (r *Resizer) addShards(ctx context.Context) {
	wanted := mmapstore.ShardsFor(r.file.Size())
	for r.retired == nil && len(r.Shards.All()) < wanted && ctx.Err() == nil && r.split() {
		r.Progress(progress.Shards.Of("splitting"), int64(len(r.Shards.All())), int64(wanted))
	}
}

func (r *Resizer) evictions() uint64 { return r.Threads.Counts().Total(counter.Evictions) }

func (r *Resizer) setSize(ctx context.Context, size int64) error {
	old := r.file.Size()
	if size > old {
		return r.file.Grow(size)
	}
	for r.file.Size() > size {
		r.Progress(progress.Bytes.Of("shrinking"), old-r.file.Size(), old-size)
		step := size
		if r.Pool.Evicts() { // Halving at most keeps the shards near their usual size all the way down.
			step = max(size, r.file.Size()/2/mmapstore.PageSize*mmapstore.PageSize)
		}
		if err := r.shrink(ctx, step); err != nil {
			return err
		}
	}
	return nil
}

// Undersharded reports whether a growth was cut short before the shards were split.
func (r *Resizer) Undersharded() bool {
	return len(r.Shards.All()) < mmapstore.ShardsFor(r.file.Size())/2
}

// Waits for pins to go.
const (
	pinPause = 5 * time.Millisecond
	// After so many, a shrink makes new readers wait: the pins on a hot value can overlap for ever.
	pausesBeforeBar = 100
	maxPauses       = int(time.Minute / pinPause)
)

// The ways in which shrinking fails.
var (
	errDoesNotFit = fmt.Errorf("%w: the items do not fit, and cannot be evicted", mmapstore.ErrNoRoom)
	errPinned     = fmt.Errorf("%w: clients have been sending or reading large values for a minute: try again", mmapstore.ErrNoRoom)
)

// awaitPins pauses for the nth time.
func awaitPins(ctx context.Context, n int) error {
	if n >= maxPauses {
		return errPinned
	}
	select {
	case <-ctx.Done():
	case <-time.After(pinPause):
	}
	return ctx.Err()
}
