package cache

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// Open opens or creates a cache. It takes constant time, unless the file has to
// be created or the settings differ from the file's. Call [Cache.Run] to serve.
func Open(config Config) (*Cache, error) {
	file, err := LockFile(config)
	if err != nil {
		return nil, err
	}
	return OpenFile(file, config)
}

// OpenFile is Open for a file from [LockFile]. After an error the file is released.
func OpenFile(file *mmapstore.File, config Config) (*Cache, error) {
	config = config.withDefaults()
	file.OnNoRoom(config.warnOfNoRoom)
	start, served := config.judge(file), file.Superblock().Served
	killed := start.Kind == StartRecovered && wasKilled(file)
	c, err := openAs(file, config, start)
	if err != nil {
		return nil, errors.Join(err, file.Abandon())
	}
	if config.Offline && killed { // Closing the file must not hide that from the next server.
		file.Update(func(super *mmapstore.Superblock) { super.Killed = true })
	}
	c, err = conform(c, true)
	if err != nil {
		// A start that fails is still downtime, however often it is tried.
		c.threads.Clock.SetOffline()
		c.file.Update(func(super *mmapstore.Superblock) { super.Served, super.Killed = served, killed })
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (config Config) judge(file *mmapstore.File) Start {
	start := Judge(file, config.Clock(), config.MaxDowntime)
	if config.Discard != "" && start.Kind != StartNew {
		start = start.Cold("superseded", config.Discard)
	}
	return start
}

// LockFile locks and maps the file of a cache, and changes nothing in it.
func LockFile(config Config) (*mmapstore.File, error) {
	if config.Path == "" {
		return mmapstore.OpenEphemeral(config.fileOptions())
	}
	options := config.fileOptions()
	options.Create = config.Size != 0 || !config.Offline
	return mmapstore.Open(config.Path, options)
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
		for _, s := range c.Shards.All() {
			s.BeginChange() // Any shard may have lost pages: each gets the pass before it serves.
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
		Created:     clock.Wall(config.Clock()),
		CASCeiling:  old.CASCeiling, Clock: old.Clock, Skew: old.Skew, FlushAt: old.FlushAt,
	}
	config.layOutClasses(&super, old)
	empty := start.Kind == StartNew || start.Kind == StartCold
	if !empty { // The items carry over, and their history.
		super.Created, super.Started, super.Served = old.Created, old.Started, old.Served
		super.Seed = old.Seed // A scan's cursor is a place in the order of hashes.
		super.Killed = old.Killed
	} else if super.CASCeiling >= clock.MaxExactCAS { // Version 0.1.0 counted far above all that we issue.
		super.CASCeiling = 0
	}
	if empty {
		config.Carried.applyTo(&super)
	}
	classes, err := classesOf(file, super)
	if err != nil {
		return nil, err
	}
	var c *Cache
	err = file.Format(config.Size, super, func() {
		file.SetLabel(config.Carried.Label)
		c = assemble(file, classes, config, start, true)
	})
	if err == nil && empty {
		c.Policy.SetLearned(config.Carried.Learned)
	}
	return c, err
}

// attach serves the contents of a file that has been begun.
func attach(file *mmapstore.File, config Config, start Start) (*Cache, error) {
	classes, err := classesOf(file, file.Superblock())
	if err != nil {
		return nil, err
	}
	return assemble(file, classes, config, start, false), nil
}

func classesOf(file *mmapstore.File, super mmapstore.Superblock) (*slabs.Classes, error) {
	classes, err := slabs.NewClasses(super.ChunkSizes)
	if err != nil {
		return nil, fmt.Errorf("cache file %q: %w", file.Path(), err)
	}
	return classes, nil
}
