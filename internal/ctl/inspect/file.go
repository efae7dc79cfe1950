// Package inspect answers questions about a cache file, and never writes to it.
//
// Items come only from the recovery pass, a shard at a time. So a crashed or
// damaged file shows what a server would serve from it, and memory is in
// proportion to a shard. The types that it returns are warmctl's JSON output:
// their field names are stable.
package inspect

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// Options say how to read a file.
type Options struct {
	Now time.Time
	// Live reads a file that is in use, without the lock, in place of refusing it.
	Live bool
	// Unlocked is Live, and leaves a file that is not in use free for a server to take.
	Unlocked bool
	// Held says that the caller has the lock, so that nothing changes meanwhile.
	Held bool
	// Progress, if set, is told how far a walk of the file has come.
	Progress progress.Func
}

// File is a cache file that is open for reading.
type File struct {
	Options
	store     *mmapstore.File
	inUse     bool
	live      bool                 // the bytes can change while they are read
	super     mmapstore.Superblock // as of Now
	staleness mmapstore.Staleness
	classes   *slabs.Classes
	noCache   error // why classes is nil
	omitted   omitted
	flash     flashReader
}

// Read opens a file for the length of a call to use. Nothing that the file hands
// out holds after that.
func Read(path string, options Options, use func(*File) error) error {
	f, err := open(path, options)
	if err != nil {
		return err
	}
	defer f.store.Abandon() //nolint:errcheck // Nothing was written.
	defer f.flash.close()
	if !f.recoverFaults(func() { err = use(f) }) {
		return fmt.Errorf("cache file %q shrank or changed too much while it was read: try again, or stop the server", path)
	}
	return err
}

func open(path string, options Options) (*File, error) {
	f := &File{Options: options}
	store, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: options.Held})
	f.inUse = errors.Is(err, mmapstore.ErrInUse)
	if err == nil && options.Unlocked {
		_ = store.Abandon() // That was only a probe.
	}
	f.live = f.inUse && (options.Live || options.Unlocked) || err == nil && options.Unlocked
	if f.live {
		store, err = mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: true})
	}
	if err != nil {
		return nil, err
	}
	if f.Progress == nil {
		f.Progress = progress.Ignore
	}
	f.store, f.super, f.staleness = store, store.Superblock(), store.Staleness()
	f.super.Advance(f.wall())
	f.classes, f.noCache = recovery.Classes(store)
	if f.noCache == nil {
		f.flash.files = tier.ReadFiles(store)
	}
	return f, nil
}

// recoverFaults runs read, and reports false if it faulted because a live
// server shrank the file, or changed what had been validated.
func (f *File) recoverFaults(read func()) (ok bool) {
	if f.live {
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		defer func() {
			r := recover()
			if _, fault := r.(runtime.Error); r != nil && !fault {
				panic(r)
			}
		}()
	}
	read()
	return true
}

// Usable implements [Source].
func (f *File) Usable() error { return f.noCache }

// mixedAge reports whether a file's pages may be of mixed age, so that a value which
// was deleted or replaced can show.
func mixedAge(condition mmapstore.Condition) bool {
	return condition == mmapstore.Rebooted || condition == mmapstore.Copied
}

func (f *File) wall() mmapstore.Seconds { return mmapstore.Seconds(f.Now.Unix()) }

// unix returns a cache time by the wall clock. Zero stays zero, and nothing else becomes it.
func (f *File) unix(t mmapstore.Seconds) int64 {
	if t == 0 {
		return 0
	}
	return max(1, int64(t)-int64(f.super.Skew))
}

func (f *File) shards() int { return int(f.super.Shards) }

func (f *File) shard(id mmapstore.ShardID) *recovery.Shard {
	s := recovery.NewShard(f.store, f.classes, id)
	s.Arena.SetEpoch(f.super.Epoch)
	return &s
}

// unlessZero makes a zero null in JSON.
func unlessZero(n int64) *int64 {
	if n == 0 {
		return nil
	}
	return &n
}
