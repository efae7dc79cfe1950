package cache

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// StartKind is how a cache came to be open.
type StartKind string

// The kinds of start.
const (
	StartNew       StartKind = "new"       // there was no cache
	StartWarm      StartKind = "warm"      // after a clean stop or a handover
	StartRecovered StartKind = "recovered" // after a kill or a crash
	StartCold      StartKind = "cold"      // there was a cache, but it had to be emptied
)

// Start says how a cache came to be open, and why.
type Start struct {
	Kind     StartKind
	Reason   string // one word, for programs
	Detail   string // a sentence, for people
	Downtime time.Duration
}

// Start returns how the cache came to be open.
func (c *Cache) Start() Start { return c.start }

// Judge returns how a server would start on a file at the given time.
func Judge(file *mmapstore.File, now time.Time, maxDowntime time.Duration) Start {
	start, super := judgeCondition(file), file.Superblock()
	if super.Served != 0 && start.Kind != StartNew {
		start.Downtime = max(0, time.Duration(now.Unix()-int64(super.Served))*time.Second)
	}
	if start.Kind == StartNew || start.Kind == StartCold {
		return start
	}
	if _, err := slabs.NewClasses(super.ChunkSizes); err != nil {
		return Start{StartCold, "damaged", err.Error(), start.Downtime}
	}
	if maxDowntime > 0 && start.Downtime > maxDowntime {
		return Start{StartCold, "max_downtime", fmt.Sprintf("it was down for longer than --max-downtime (%s)", maxDowntime), start.Downtime}
	}
	return start
}

func judgeCondition(file *mmapstore.File) Start {
	const mixedAge = ", so its pages may be of mixed age and deleted values could return"
	switch status := file.Status(); {
	case file.Path() == "":
		return Start{Kind: StartNew, Reason: "ephemeral", Detail: "it runs without a file"}
	case status.Condition == mmapstore.Blank:
		return Start{Kind: StartNew, Reason: "no_cache", Detail: "there was no cache yet"}
	case status.Condition == mmapstore.Rebooted:
		return Start{Kind: StartCold, Reason: "power_loss", Detail: "the file was open when the machine lost power or rebooted" + mixedAge}
	case status.RolledBack:
		return Start{Kind: StartCold, Reason: "rolled_back", Detail: "the file has gone back to an earlier state, so deleted values could return"}
	case status.Remounted:
		return Start{Kind: StartCold, Reason: "remounted", Detail: "the file was open when its filesystem was unmounted or failed" + mixedAge}
	case status.Condition == mmapstore.Copied:
		return Start{Kind: StartCold, Reason: "copied_open", Detail: "the file is a copy of one that was open" + mixedAge}
	case status.Condition == mmapstore.Unreadable:
		return Start{Kind: StartCold, Reason: "damaged", Detail: "both copies of the superblock are damaged"}
	case status.MissingBytes > 0:
		return Start{Kind: StartRecovered, Reason: "truncated", Detail: fmt.Sprintf("the last %d bytes of the file were cut off", status.MissingBytes)}
	case wasKilled(file):
		return Start{Kind: StartRecovered, Reason: "killed", Detail: "the last run was killed or crashed"}
	}
	return Start{Kind: StartWarm, Reason: "clean_stop", Detail: "the last run stopped cleanly"}
}

func wasKilled(file *mmapstore.File) bool {
	return file.Status().Condition == mmapstore.Crashed || file.Superblock().Killed
}

func (config Config) withDefaults() Config {
	if config.Clock == nil {
		config.Clock = time.Now
	}
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	if config.Progress == nil {
		config.Progress = func(int64, int64) {}
	}
	return config
}

// Open opens or creates a cache. It takes constant time, unless the file has to
// be created or the settings differ from the file's. Call [Cache.Run] to serve.
func Open(config Config) (*Cache, error) {
	config = config.withDefaults()
	file, err := openFile(config)
	if err != nil {
		return nil, err
	}
	start, served := Judge(file, config.Clock(), config.MaxDowntime), file.Superblock().Served
	killed := start.Kind == StartRecovered && wasKilled(file)
	c, err := openAs(file, config, start)
	if err != nil {
		return nil, errors.Join(err, file.Abandon())
	}
	if config.Offline && killed { // Closing the file must not hide that from the next server.
		file.Update(func(super *mmapstore.Superblock) { super.Killed = true })
	}
	c, err = c.conform(true)
	if err != nil {
		// A start that fails is still downtime, however often it is tried.
		c.config.Offline = true
		c.file.Update(func(super *mmapstore.Superblock) { super.Served, super.Killed = served, killed })
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func openFile(config Config) (*mmapstore.File, error) {
	if config.Path == "" {
		return mmapstore.OpenEphemeral(config.fileOptions())
	}
	options := config.fileOptions()
	options.Create = config.Size != 0 || !config.Offline
	return mmapstore.Open(config.Path, options)
}

func (config Config) fileOptions() mmapstore.Options {
	return mmapstore.Options{
		LockWait: config.LockWait, BootID: config.BootID, AllocateInBackground: config.AllocateInBackground, Witness: config.Witness,
	}
}

func openAs(file *mmapstore.File, config Config, start Start) (*Cache, error) {
	if err := config.checkLayout(file); err != nil {
		return nil, err
	}
	switch {
	case config.Offline && start.Kind == StartCold:
		return nil, fmt.Errorf("cache file %q cannot be trusted: %s: salvage it with warmctl repair, or remove it", config.Path, start.Detail)
	case config.Offline && start.Kind == StartNew && config.Size == 0:
		_, err := recovery.Classes(file)
		return nil, err
	case start.Kind == StartNew || start.Kind == StartCold:
		config.Size = cmp.Or(config.Size, SizeOf(file))
		return create(file, config, start, file.Superblock())
	}
	if err := file.Begin(); err != nil {
		return nil, err
	}
	c, err := attach(file, config, start)
	if err == nil && file.Status().MissingBytes > 0 {
		for _, s := range c.shards() {
			s.Enter() // Any shard may have lost pages: each gets the pass before it serves.
		}
	}
	return c, err
}

// create formats the file. What must outlive the items comes from the old
// superblock: the clock, a flush to come, and the CAS values that are spent.
func create(file *mmapstore.File, config Config, start Start, old mmapstore.Superblock) (*Cache, error) {
	super := mmapstore.Superblock{
		Seed:        cmp.Or(config.Seed, rand.Uint64()),
		Shards:      uint32(mmapstore.ShardsFor(config.Size)),
		MaxItemSize: uint32(config.valueLimit(old)),
		Created:     wallSeconds(config.Clock()),
		CASCeiling:  old.CASCeiling, Clock: old.Clock, Skew: old.Skew, FlushAt: old.FlushAt,
	}
	config.layOutClasses(&super, old)
	if start.Kind != StartNew && start.Kind != StartCold { // The items carry over, and their history.
		super.Created, super.Started, super.Served = old.Created, old.Started, old.Served
		super.Seed = old.Seed // A scan's cursor is a place in the order of hashes.
		super.Killed = old.Killed
	} else if super.CASCeiling >= maxExactCAS { // Version 0.1.0 counted far above all that we issue.
		super.CASCeiling = 0
	}
	c, err := newCache(file, config, start, super)
	if err != nil {
		return nil, err
	}
	err = file.Format(config.Size, super, func() {
		c.route(super.Shards, c.newEmptyShard)
		c.noteStart()
	})
	return c, err
}

// attach serves the contents of a file that has been begun.
func attach(file *mmapstore.File, config Config, start Start) (*Cache, error) {
	super := file.Superblock()
	c, err := newCache(file, config, start, super)
	if err != nil {
		return nil, err
	}
	c.noteStart()
	c.route(super.Shards, c.newShard)
	return c, nil
}

func newCache(file *mmapstore.File, config Config, start Start, super mmapstore.Superblock) (*Cache, error) {
	classes, err := slabs.NewClasses(super.ChunkSizes)
	if err != nil {
		return nil, fmt.Errorf("cache file %q: %w", file.Path(), err)
	}
	config.MaxValueLen = config.valueLimit(super)
	c := &Cache{file: file, classes: classes, seed: super.Seed, config: config, start: start}
	c.cas.floor = casFloor(config.Clock())
	c.SetPolicy(config.Policy)
	c.SetAutomove(1)
	c.crawler.wake = make(chan struct{}, 1)
	b := &c.background
	c.admin, b.verifier, b.crawler, b.resizer = c.NewWorker(), c.NewWorker(), c.NewWorker(), c.NewWorker()
	return c, nil
}

func (c *Cache) route(n uint32, newShard func(mmapstore.ShardID) *shard) {
	shards := make(routes, n)
	for id := range shards {
		shards[id] = newShard(mmapstore.ShardID(id))
	}
	c.routes.Store(&shards)
}

func (c *Cache) noteStart() {
	if wall := c.tick().wall; !c.config.Offline {
		c.file.Update(func(super *mmapstore.Superblock) { super.Started, super.Killed = wall, false })
	}
}
