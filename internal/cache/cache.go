// Package cache runs memcached's commands on the shards of a cache file.
//
// A key's hash picks a shard, and a command takes that shard's lock and no
// other. A plain read takes none: it checks afterwards that the shard's version
// did not change. A command that needs a page from elsewhere lets go of its lock,
// reclaims one, and starts over, so no thread waits for one shard while it holds
// another. Only resharding holds two, and only one thread reshards.
//
// Commands run on a [Worker], which holds what a thread need not share.
package cache

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// What a new cache has, where its Config does not say.
const (
	DefaultSize        = 64 << 20
	DefaultMaxValueLen = 1 << 20
)

// Config says what cache to open, and how to run it.
type Config struct {
	Path string // of the file; empty for a cache that goes with the process

	// The layout. What is zero stays as the file has it.
	Size        int64   // of the file, in bytes
	MaxValueLen int     // in bytes
	MinSpace    int     // see [slabs.ChunkSizes]
	Factor      float64 // likewise

	// Offline is for tools. A file that a server would empty is an error, and the
	// time spent still counts as downtime.
	Offline bool

	AllocateInBackground bool // see [mmapstore.Options]
	Witness              bool // likewise

	NoEvictions bool
	NoCAS       bool
	Policy      lru.Policy
	MaxDowntime time.Duration // zero for no limit
	LockWait    time.Duration

	// Progress, if set, is told how far a change of size or classes has come.
	Progress func(done, total int64)
	Log      *slog.Logger     // discards if nil
	Clock    func() time.Time // time.Now if nil
	BootID   mmapstore.BootID // the kernel's if zero
	Seed     uint64           // of a new file; random if zero
}

// Cache is an open cache. It is safe for concurrent use.
type Cache struct {
	// Every command reads these, and they seldom change.
	file     *mmapstore.File
	classes  *slabs.Classes
	seed     uint64
	routes   atomic.Pointer[routes]
	policy   atomic.Uint32
	automove atomic.Int32
	observer atomic.Pointer[EvictionObserver]
	active   atomic.Bool // a client has been served since the background last looked
	config   Config
	start    Start
	clock    clock

	_      [cacheLine]byte
	cas    casSource
	laps   atomic.Uint64 // see demand
	pinned atomic.Int64  // bytes of pinned items and of uploads

	passes     sync.Pool // of *recovery.Pass
	background background
	crawler    crawler
	wantedSize atomic.Int64 // for the background to resize to, or zero
	shrinking  atomic.Bool
	barredFrom atomic.Uint32 // the first page that may not be pinned, or zero

	resizing    sync.Mutex
	undissolved *shard // merged away, but still pinned when that resize was cut short

	mu       sync.Mutex // guards the fields below
	workers  []*Worker
	recovery recovery.Report
	admin    *Worker // for the Cache's own methods
}

const cacheLine = cpu.CacheLine

// routes is the shards by id. It is replaced, never changed.
type routes []*shard

func (r routes) of(h hash.Hash) *shard { return r[h.Shard(len(r))] }

func (c *Cache) shards() routes { return *c.routes.Load() }

// Classes returns the cache's size classes.
func (c *Cache) Classes() *slabs.Classes { return c.classes }

// Path returns the path of the file, or "" if there is none.
func (c *Cache) Path() string { return c.file.Path() }

// Size returns the size of the file.
func (c *Cache) Size() int64 { return c.file.Size() }

// File returns the cache's file, for what concerns it as a whole: its memory, not its pages.
func (c *Cache) File() *mmapstore.File { return c.file }

// MaxValueLen returns the length of the longest value that can be stored.
func (c *Cache) MaxValueLen() int { return c.config.MaxValueLen }

// Policy returns the eviction policy.
func (c *Cache) Policy() lru.Policy { return lru.Policy(c.policy.Load()) }

// SetPolicy changes the eviction policy.
func (c *Cache) SetPolicy(p lru.Policy) { c.policy.Store(uint32(p)) }

// Close stops the background work and closes the file. No command may be running.
func (c *Cache) Close() error {
	c.Pause()
	c.tick()
	return c.file.Close()
}

// Abandon is Close, but leaves the file as a kill would.
func (c *Cache) Abandon() error {
	c.Pause()
	return c.file.Abandon()
}
