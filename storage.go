package warmcached

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/mmapstore"
)

// Options say what cache to open. The zero value keeps what the file has.
type Options struct {
	// Size is the file's size in bytes, from 2 MiB to 1 TiB. It includes the index, and about
	// 50 bytes for each item. If it differs from the file's, the items that fit are kept. A new
	// cache has 64 MiB by default.
	Size int64
	// MaxValueSize is the length of the longest value, up to half of Size and 1 GiB. A new
	// cache has 1 MiB by default.
	MaxValueSize int

	// MaxStale has every item that Open finds expire within that time, at evenly spread moments.
	// Use it if the source of the values can change while the cache is closed. It counts in whole
	// seconds, and no later Open extends it. Zero keeps the items' own TTLs.
	MaxStale time.Duration

	// PersistDir is a folder that Close saves the cache to, so that it survives a reboot.
	PersistDir string
	// Checkpoint is how often to save in between, so that it survives a power cut too. A change
	// of a saved key then waits for the disk. It needs PersistDir or FlashPath.
	Checkpoint time.Duration

	// FlashPath is a file of FlashSize bytes that takes the values which would be evicted.
	// Without PersistDir, the cache is saved there too.
	FlashPath string
	FlashSize int64

	// Logger gets messages about damage, disk faults, resizing and loads. By default nothing is logged.
	Logger *slog.Logger
}

func (o *Options) check(path string) error {
	const longestValue = 1 << 30
	var problem string
	switch {
	case o.Size != 0 && (o.Size < mmapstore.MinSize || o.Size > mmapstore.MaxSize):
		problem = fmt.Sprintf("Size is %d, and must be from 2 MiB to 1 TiB, in bytes", o.Size)
	case o.MaxValueSize < 0 || o.MaxValueSize > longestValue || o.Size != 0 && int64(o.MaxValueSize) > o.Size/2:
		problem = fmt.Sprintf("MaxValueSize is %d, and may be half of Size and 1 GiB at most", o.MaxValueSize)
	case o.MaxStale < 0 || o.MaxStale > 0 && o.MaxStale < time.Second:
		problem = fmt.Sprintf("MaxStale is %s, and must be zero or at least a second", o.MaxStale)
	case o.Checkpoint < 0 || o.Checkpoint > 0 && o.PersistDir == "" && o.FlashPath == "":
		problem = "Checkpoint must be positive, and needs PersistDir or FlashPath"
	case o.FlashPath == "" && o.FlashSize != 0 || o.FlashPath != "" && o.FlashSize < flash.MinSize:
		problem = fmt.Sprintf("FlashPath goes with a FlashSize of %d MiB or more", flash.MinSize>>20)
	case o.FlashPath != "" && filepath.Clean(o.FlashPath) == filepath.Clean(path):
		problem = "FlashPath is the cache's own file, and needs another"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrOptions, problem)
}

// lockWait covers a child process, which shares its parent's locks from its fork until its exec.
const lockWait = 500 * time.Millisecond

// openMode is what Open, OpenContext and the tests do differently.
type openMode struct {
	waitForLock bool // until the context ends, not only for lockWait
	now         func() time.Time
	fs          disk.FS // the real one if nil
}

// openStore returns once the cache is loaded.
func openStore(ctx context.Context, path string, o Options, mode openMode) (*store.Store, error) {
	if err := cmp.Or(o.check(path), ctx.Err()); err != nil {
		return nil, err
	}
	options := store.Options{
		Cache: cache.Config{
			Path: path, Size: o.Size / mmapstore.PageSize * mmapstore.PageSize, MaxValueLen: o.MaxValueSize,
			LockWait: lockWait, Log: o.Logger, Clock: mode.now,
		},
		PersistDir: o.PersistDir, Save: persist.Options{Checkpoint: o.Checkpoint}, StateDir: store.StateDir(),
		MaxStale: o.MaxStale, WaitForLock: mode.waitForLock, FS: mode.fs,
	}
	if o.FlashPath != "" {
		options.Flash.Files = []flash.File{{Path: o.FlashPath, Size: o.FlashSize}}
	}
	s, err := store.Open(ctx, options)
	if err != nil {
		return nil, classify(err)
	}
	if err := s.WaitLoaded(ctx); err != nil {
		return nil, errors.Join(classify(err), s.Release())
	}
	return s, nil
}

// classify adds the error of this package that a caller can match.
func classify(err error) error {
	if limit, ok := errors.AsType[*cache.ValueLimitError](err); ok {
		return fmt.Errorf("%w: MaxValueSize is %d, more than half of the cache's %d MiB", ErrOptions, limit.Limit, limit.Size>>20)
	}
	for kind, causes := range map[error][]error{
		ErrInUse:   {mmapstore.ErrInUse, disk.ErrLocked},
		ErrForeign: {mmapstore.ErrForeign, mmapstore.ErrNewer, folder.ErrForeign, folder.ErrNewer, flash.ErrForeign, flash.ErrNewer},
		ErrNoRoom:  {mmapstore.ErrNoRoom, store.ErrMemory},
	} {
		for _, cause := range causes {
			if errors.Is(err, cause) {
				return fmt.Errorf("%w: %w", kind, err)
			}
		}
	}
	return fmt.Errorf("warmcached: %w", err)
}
