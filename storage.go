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
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/sys/sysmem"
	"github.com/warmcached/warmcached/mmapstore"
)

// Options say what cache to open. The zero value keeps what the file has.
type Options struct {
	// Size is that of the file in bytes, from 2 MiB to 1 TiB. It includes the index, and about
	// 50 bytes for each item. Another size than the file's keeps what fits. A new cache has
	// 64 MiB by default.
	Size int64
	// MaxValueSize is the length of the longest value, up to half of Size and 1 GiB. A new
	// cache has 1 MiB by default.
	MaxValueSize int

	// PersistDir is a folder that Close saves the cache to, so that it outlasts a reboot.
	PersistDir string
	// Checkpoint is how often to save in between, so that it outlasts a power cut too. A change
	// of a saved key then waits for the disk. It needs PersistDir or FlashPath.
	Checkpoint time.Duration

	// FlashPath is a file of FlashSize bytes that takes the values which would be evicted.
	// Without PersistDir, the cache is saved there too.
	FlashPath string
	FlashSize int64

	// Logger is told of damage, disk faults and resizing. By default nobody is.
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

// storage is the engine, and what it has on disk.
type storage struct {
	cache   *cache.Cache
	flash   *flash.Store   // nil without FlashPath
	persist *persist.Store // nil if nothing is saved
	start   cache.Start
}

// open takes the disks first, so that one which is refused leaves the cache as it is.
func (st *storage) open(path string, o Options, now func() time.Time) error {
	if err := o.check(path); err != nil {
		return err
	}
	config := cache.Config{
		Path: path, Size: o.Size / mmapstore.PageSize * mmapstore.PageSize, MaxValueLen: o.MaxValueSize,
		AllocateInBackground: true, LockWait: lockWait, Log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), Clock: now,
	}
	err := st.openDisks(o, &config)
	if err == nil {
		err = checkSize(config)
	}
	if err == nil {
		st.cache, err = cache.Open(config)
	}
	if err == nil {
		err = st.attach(path)
	}
	if err != nil {
		return errors.Join(classify(err), st.abandon())
	}
	return nil
}

func (st *storage) openDisks(o Options, config *cache.Config) (err error) {
	if o.FlashPath != "" {
		if o.FlashPath, err = filepath.Abs(o.FlashPath); err != nil { // The cache file notes it, for warmctl.
			return err
		}
		files := tier.WithKnownLengths(config.Path, []flash.File{{Path: o.FlashPath, Size: o.FlashSize}})
		if st.flash, err = flash.Open(flash.Options{Files: files, LockWait: lockWait, Log: config.Log}); err != nil {
			return err
		}
	}
	options := persist.Options{
		Dir: o.PersistDir, MemoryFile: config.Path, Checkpoint: o.Checkpoint, Flash: st.flash,
		LockWait: lockWait, Log: config.Log, Clock: config.Clock,
	}
	if !options.Saves() {
		return nil
	}
	if st.persist, err = persist.Open(options); err == nil {
		st.persist.Configure(config)
	}
	return err
}

// checkSize comes once a save has had its say in the size.
func checkSize(config cache.Config) error {
	if config.Size == 0 { // The file's own, which it had room for.
		return nil
	}
	if int64(config.MaxValueLen) > config.Size/2 {
		return &cache.ValueLimitError{Limit: config.MaxValueLen, Size: config.Size}
	}
	if config.Path != "" && !sysmem.InMemory(config.Path) {
		return nil
	}
	if err := sysmem.Read().Check(config.Size); err != nil { // The kernel would kill the program instead.
		return fmt.Errorf("%w: %w", mmapstore.ErrNoRoom, err)
	}
	return nil
}

func (st *storage) attach(path string) (err error) {
	st.cache.Flash.Attach(st.flash)
	st.start = st.cache.Start()
	if st.persist == nil {
		if _, err := persist.Bypass(disk.OS{}, path); err != nil { // What an earlier run saved is about to go out of date.
			return err
		}
		st.cache.Run()
		return nil
	}
	st.persist.Attach(persist.EngineOf(st.cache))
	st.cache.Run()
	err = st.persist.WaitLoaded(context.Background())
	st.start = st.persist.Start()
	return err
}

// classify adds the error of this package that a caller can match.
func classify(err error) error {
	if limit, ok := errors.AsType[*cache.ValueLimitError](err); ok {
		return fmt.Errorf("%w: MaxValueSize is %d, more than half of the cache's %d MiB", ErrOptions, limit.Limit, limit.Size>>20)
	}
	for kind, causes := range map[error][]error{
		ErrInUse:   {mmapstore.ErrInUse, disk.ErrLocked},
		ErrForeign: {mmapstore.ErrForeign, mmapstore.ErrNewer, folder.ErrForeign, folder.ErrNewer, flash.ErrForeign, flash.ErrNewer},
		ErrNoRoom:  {mmapstore.ErrNoRoom},
	} {
		for _, cause := range causes {
			if errors.Is(err, cause) {
				return fmt.Errorf("%w: %w", kind, err)
			}
		}
	}
	return fmt.Errorf("warmcached: %w", err)
}

// close calls stop when commands must end. Most of a save comes before that.
func (st *storage) close(stop func()) (err error) {
	if st.persist != nil {
		st.persist.Save()
	}
	stop()
	st.cache.Pause()
	if st.persist != nil {
		err = st.persist.Close()
	}
	return errors.Join(err, st.closeFlash(), st.cache.Close())
}

// abandon releases whatever is open as it is, as a kill would.
func (st *storage) abandon() (err error) {
	if st.cache != nil {
		st.cache.Pause()
	}
	if st.persist != nil {
		err = st.persist.Abandon()
	}
	err = errors.Join(err, st.closeFlash())
	if st.cache != nil {
		err = errors.Join(err, st.cache.Abandon())
	}
	return err
}

func (st *storage) closeFlash() error {
	if st.flash == nil {
		return nil
	}
	if st.cache != nil {
		st.cache.Flash.Attach(nil)
	}
	return st.flash.Close()
}
