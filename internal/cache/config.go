package cache

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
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

	Preallocate bool // take all of the file's storage at once, not as it fills
	Witness     bool // see [mmapstore.Options]

	DryRun     bool // for [CheckFile]; see [mmapstore.Options]
	IgnoreLock bool // in a dry run

	NoEvictions bool
	NoCAS       bool
	Policy      lru.Policy
	MaxDowntime time.Duration // zero for no limit
	LockWait    time.Duration

	// Progress, if set, is told how far a change of size or classes has come.
	Progress progress.Func
	Log      *slog.Logger     // discards if nil
	Clock    func() time.Time // time.Now if nil
	BootID   mmapstore.BootID // the kernel's if zero
	Seed     uint64           // of a new file; random if zero

	// These are for a cache whose items are kept elsewhere too.
	Carried Carried // into a file that is new or emptied
	Discard string  // if not empty, why the file must be emptied even if it is sound
}

// Carried is what saved items rely on, and must outlive the file that they were in.
type Carried struct {
	Clock, Skew, FlushAt Seconds
	CASCeiling           uint64
	Learned              uint64 // by the eviction policy
	Label                mmapstore.Label
}

func (c Carried) applyTo(super *mmapstore.Superblock) {
	super.Clock, super.Skew = max(super.Clock, c.Clock), max(super.Skew, c.Skew)
	super.FlushAt, super.CASCeiling = cmp.Or(c.FlushAt, super.FlushAt), max(super.CASCeiling, c.CASCeiling)
}

func (config Config) withDefaults() Config {
	if config.Clock == nil {
		config.Clock = time.Now
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Progress == nil {
		config.Progress = progress.Ignore
	}
	return config
}

func (config Config) fileOptions() mmapstore.Options {
	return mmapstore.Options{
		LockWait: config.LockWait, BootID: config.BootID, AllocateInBackground: !config.Preallocate, Witness: config.Witness,
		DryRun: config.DryRun, Unlocked: config.DryRun && config.IgnoreLock,
	}
}

func (config Config) warnOfNoRoom(err error) {
	config.Log.Warn("the cache can use only a part of its file, and evicts within that until there is room", "error", err)
}
