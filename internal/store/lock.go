package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/sys/sysmem"
	"github.com/warmcached/warmcached/mmapstore"
)

// Locked is the first half of [Open]: every file is locked and has been accepted, the newest copy
// is chosen, and no item has been changed.
type Locked struct {
	options Options
	memory  *mmapstore.File
	disks   disks
	copies  *copies
}

// Lock takes the memory file first, and then the disks. [Store.Close] releases them in the
// opposite order, so that whoever has the memory file need not wait for the others.
func Lock(ctx context.Context, options Options) (*Locked, error) {
	l := &Locked{options: options.withDefaults()}
	o := &l.options
	for _, step := range []func() error{
		func() (err error) { l.memory, err = o.lockMemory(); return err },
		func() error { return o.checkMemory(o.Cache.Size, l.memory) },
		func() error { return l.disks.openFlash(o, cmp.Or(o.Cache.Size, cache.SizeOf(l.memory))) },
		func() error { return l.disks.openDir(o) },
	} {
		if err := o.retryWhileInUse(ctx, step); err != nil {
			return nil, errors.Join(err, l.Release())
		}
	}
	if err := l.choose(); err != nil {
		return nil, errors.Join(err, l.Release())
	}
	return l, nil
}

func (l *Locked) choose() error {
	o := &l.options
	for _, save := range []*folder.Folder{l.disks.dir, l.disks.inside} {
		if save == nil {
			continue
		}
		if err := o.checkOwner(save); err != nil {
			return err
		}
	}
	// Or the tool would begin a second cache in that file, which no server would see.
	if inside := l.disks.inside; o.Role == Tool && inside != nil && inside == l.disks.save() && inside.Manifest().Sequence == 0 {
		return fmt.Errorf("flash file %q holds no save: name the cache file, the persist folder, or the first of the cache's flash files", inside.Path())
	}
	var memory *copyInfo
	if !o.Ephemeral {
		if l.memory.Status().Length == 0 && !o.Cache.DryRun {
			disk.GiveToFolderOwner(l.memory.LockHandle())
		}
		memory = describeMemory(o, l.memory)
	}
	l.copies = findCopies(o, memory, l.disks.dir, l.disks.inside)
	if size := l.config().Size; size != o.Cache.Size {
		return o.checkMemory(size, l.memory)
	}
	return nil
}

// config returns the engine's settings, fitted to the save.
func (l *Locked) config() cache.Config {
	config, source := l.options.engineConfig(), l.copies.chosen()
	if memory := l.copies.of(nil); memory != nil && memory.usable && memory != source {
		config.Discard = "a later run has changed the cache, and did not use this file"
	}
	save := l.disks.save()
	if source != nil && source.isSave {
		save = source.save
	}
	if save == nil {
		return config
	}
	m := save.Manifest()
	config.Seed = cmp.Or(m.Seed, config.Seed) // A save names keys by their hash.
	config.Carried = persist.Carried(m)
	// What is not given stays as it was before the reboot.
	if l.memory.Status().Length == 0 {
		config.Size = cmp.Or(config.Size, m.CacheSize)
		if config.MaxValueLen == 0 && int64(m.MaxValueLen) <= config.Size/2 {
			config.MaxValueLen = int(m.MaxValueLen)
		}
	}
	return config
}

// Release gives the locks up, for a start that goes no further.
func (l *Locked) Release() error {
	err := l.disks.close()
	if l.memory != nil {
		err = errors.Join(err, l.memory.Abandon())
		l.memory = nil
	}
	return err
}

// ErrMemory says that the cache is larger than the memory that the process may have.
var ErrMemory = errors.New("too little memory")

// checkMemory refuses a cache that the kernel would kill the process for, without a word. A
// file on a disk can be larger than memory. A size of zero is the file's own.
func (o *Options) checkMemory(size int64, file *mmapstore.File) error {
	if size != 0 && int64(o.Cache.MaxValueLen) > size/2 && o.Role != Tool {
		return &cache.ValueLimitError{Limit: o.Cache.MaxValueLen, Size: size}
	}
	if size == 0 && o.Role != Server || !file.InMemory() && !o.LockMemory {
		return nil
	}
	if err := sysmem.Read().Check(cmp.Or(size, cache.SizeOf(file))); err != nil {
		return fmt.Errorf("%w: %w", ErrMemory, err)
	}
	return nil
}

// retryWhileInUse runs a step again for as long as the options allow another process to have a file.
func (o *Options) retryWhileInUse(ctx context.Context, step func() error) error {
	deadline := time.Now().Add(o.Cache.LockWait)
	for pause := shortestPoll; ; pause = nextPoll(pause) {
		err := step()
		if !isInUse(err) {
			return err
		}
		if o.Role == Server && AwaitStop(ctx, *o) {
			deadline = time.Now().Add(o.Cache.LockWait)
			continue
		}
		if !o.WaitForLock && time.Now().After(deadline) {
			return err
		}
		if !sleep(ctx, pause) {
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

func isInUse(err error) bool {
	return errors.Is(err, mmapstore.ErrInUse) || errors.Is(err, disk.ErrLocked)
}

const shortestPoll = 200 * time.Microsecond

func nextPoll(pause time.Duration) time.Duration { return min(pause+pause/8, 50*shortestPoll) }

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
