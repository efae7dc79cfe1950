// Package warmcached is a cache for Go programs that survives the process. It keeps its
// items in a memory-mapped file, outside the Go heap, so that a program which restarts or is
// killed finds them all again at once. It is the engine and the file of the warmcached
// server: warmctl can inspect the file, and the server can serve it afterwards.
//
// Start with [OpenContext], [NewTyped] and [Typed.GetOrLoad]. The methods of [Cache] work on
// bytes, and are faster. A full cache evicts what is least likely to be read again. It may miss,
// but it never gives a wrong or outdated value, within the limits that docs/how-it-works.md lists.
// Above all, it cannot know what changed while it was closed: see Options.MaxStale.
//
// A key of a Cache is 1 to 250 bytes of any kind. A TTL of 0 never expires. A negative TTL expires
// the item at once. A TTL under five seconds is exact to the millisecond, and a longer one is
// rounded up to the second.
package warmcached

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/store"
)

// The errors of this package. Match them with [errors.Is].
var (
	ErrInUse   = errors.New("warmcached: in use")              // another Cache or a server has the file
	ErrForeign = errors.New("warmcached: unknown file format") // a file is another program's, or a newer version's
	ErrOptions = errors.New("warmcached: invalid options")     // from Open
	ErrClosed  = errors.New("warmcached: the cache is closed") // from any method after Close
	ErrNoRoom  = errors.New("warmcached: no room")             // in the filesystem, in the cache, or on a disk that fails

	ErrKey       = errors.New("warmcached: a key must have 1 to 250 bytes")
	ErrTooLarge  = errors.New("warmcached: the value is longer than Options.MaxValueSize")
	ErrExists    = errors.New("warmcached: the key has another value")
	ErrNotFound  = errors.New("warmcached: the key has no value")
	ErrNotNumber = errors.New("warmcached: the value is not a decimal number")
)

// Cache is an open cache. It is safe for any number of goroutines.
type Cache struct {
	storage *store.Store
	gate    *persist.Gate // nil if nothing is saved
	now     func() time.Time
	log     *slog.Logger
	loads   *loadTable
	counts  counts

	sessions []session
	recent   sync.Pool // of *session, so that a goroutine mostly gets the one that its processor had last
	next     atomic.Uint32

	prefixDeletions prefixDeletions

	closing  sync.Once
	closeErr error
}

// session is one of the engine's workers. A call holds its lock from enter to leave.
type session struct {
	mu     sync.Mutex
	worker *cache.Worker // nil once the cache is closed
	item   cache.Item
	keys   []cache.Key
	_      [64]byte // keeps the next one's lock on another cache line
}

// Open opens the cache in a file, or creates it. Put the file on a tmpfs such as /dev/shm:
// on a disk, the kernel keeps writing it back. An empty path gives a cache with no file.
//
// Nil options keep what the file has. If the file is gone and the cache was saved to disk,
// Open returns once that is loaded.
//
// Only one process at a time can have the file open. If another has, Open fails with [ErrInUse]
// after half a second. A cache needs Linux on a 64-bit little-endian processor. Where it cannot
// work, the error matches [errors.ErrUnsupported].
func Open(path string, options *Options) (*Cache, error) {
	return open(context.Background(), path, options, openMode{now: time.Now})
}

// OpenContext is [Open], but waits until no other process has the cache's files open. If ctx ends
// during that wait or during the load of a save, the error matches ctx.Err(), and no item is lost.
// Once OpenContext has returned, ctx has no effect.
func OpenContext(ctx context.Context, path string, options *Options) (*Cache, error) {
	return open(ctx, path, options, openMode{now: time.Now, waitForLock: true})
}

func open(ctx context.Context, path string, given *Options, mode openMode) (*Cache, error) {
	var options Options
	if given != nil {
		options = *given
	}
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	c := &Cache{now: mode.now, log: options.Logger, loads: newLoadTable(), sessions: make([]session, 2*runtime.GOMAXPROCS(0))}
	var err error
	c.storage, err = openStore(ctx, path, options, mode)
	if err != nil {
		return nil, err
	}
	c.gate = c.storage.Gate()
	for i := range c.sessions {
		c.sessions[i].worker = c.storage.Cache().NewWorker()
	}
	return c, nil
}

// Close waits for the calls that are under way, saves the cache if the options ask for that,
// and releases the file. From then on reads miss and writes fail. It may be called again.
//
// Close cancels the loaders of [Typed.GetOrLoad], and waits for them after it has released the
// file. So such a loader must not call Close.
func (c *Cache) Close() error {
	c.closing.Do(func() {
		c.storage.BeginStop()
		c.loads.close()
		c.prefixDeletions.close()
		for i := range c.sessions {
			s := &c.sessions[i]
			s.mu.Lock()
			s.worker = nil
			s.mu.Unlock()
		}
		c.closeErr = c.storage.Close()
		c.loads.goroutines.Wait()
	})
	return c.closeErr
}

// lock returns a session, locked, or nil if the cache is closed.
func (c *Cache) lock() *session {
	s, _ := c.recent.Get().(*session)
	if s == nil {
		s = &c.sessions[c.next.Add(1)%uint32(len(c.sessions))]
	}
	s.mu.Lock()
	if s.worker == nil {
		s.mu.Unlock()
		return nil
	}
	return s
}

func (c *Cache) unlock(s *session) {
	s.mu.Unlock()
	c.recent.Put(s)
}

// enter returns a session that is ready for commands, or nil if the cache is closed.
func (c *Cache) enter() *session {
	s := c.lock()
	if s != nil {
		s.worker.Enter()
	}
	return s
}

// leave unlocks a session, and waits until the journal has synced its changes, so that a power
// cut cannot undo them. It fails if the disk refuses the write.
func (c *Cache) leave(s *session) error {
	ticket := s.worker.TakeTicket()
	s.worker.Leave()
	c.unlock(s)
	if ticket != 0 && c.gate.Wait(ticket) == persist.Refuse {
		return errDisk
	}
	return nil
}

var errDisk = fmt.Errorf("%w: the disk takes no writes, so a power cut could undo this change", ErrNoRoom)

// Stats are a cache's figures. The counts are since it was opened.
type Stats struct {
	Size      int64 // of the cache, in bytes
	Items     int64
	Bytes     int64 // of the items' headers, keys and values
	Hits      uint64
	Misses    uint64
	Evictions uint64

	Loads          uint64 // calls of a loader by a GetOrLoad
	LoadErrors     uint64 // those that returned an error or panicked
	LoadsNotStored uint64 // those whose value was too large, could not be encoded and decoded, or found no room
}

// Stats returns the cache's figures, or zeros once it is closed.
func (c *Cache) Stats() Stats {
	s := c.lock()
	if s == nil {
		return Stats{}
	}
	defer c.unlock(s)
	engine := c.storage.Cache()
	undecodable := c.counts.undecodable.Load() // Read first, so that the hits include them all.
	usage, counts := engine.Usage(false), engine.Counters()
	return Stats{
		Size: engine.Size(), Items: usage.Items, Bytes: usage.Bytes,
		Hits:      counts.Total(counter.GetHits) - undecodable,
		Misses:    counts.Total(counter.GetMisses) + undecodable,
		Evictions: counts.Total(counter.Evictions),

		Loads: c.counts.loads.Load(), LoadErrors: c.counts.loadErrors.Load(), LoadsNotStored: c.counts.loadsNotStored.Load(),
	}
}

// Start says whether a cache started warm, and why.
type Start struct {
	Warm   bool   // it has the items of its last run
	Reason string // one word, as in the server's start_reason: no_cache, clean_stop, killed, power_loss...
	Detail string // the same as a sentence
}

// Start returns whether the cache started warm, and why.
func (c *Cache) Start() Start {
	start := c.storage.Origin()
	return Start{start.Kind != cache.StartNew && start.Kind != cache.StartCold, start.Reason, start.Detail}
}
