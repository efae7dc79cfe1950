package recovery

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// ErrNoCache says that a file holds nothing that a pass could work on.
var ErrNoCache = errors.New("holds no readable cache")

// Classes returns the size classes of the cache that a file held when it was opened,
// or [ErrNoCache].
func Classes(file *mmapstore.File) (*slabs.Classes, error) {
	cause := "it is empty, or its creation never finished"
	if file.Status().Condition == mmapstore.Unreadable {
		cause = "both copies of its superblock are damaged"
	}
	if file.Size() > 0 && file.Status().Condition != mmapstore.Blank {
		classes, err := slabs.NewClasses(file.Superblock().ChunkSizes)
		if err == nil {
			return classes, nil
		}
		cause = err.Error()
	}
	return nil, fmt.Errorf("cache file %q %w: %s", file.Path(), ErrNoCache, cause)
}

// NewPass returns a pass that suits the file's condition: for one whose pages may
// be of mixed age it salvages, trusting nothing but the items' own checksums.
func NewPass(file *mmapstore.File, options Options) *Pass {
	return &Pass{Options: options, salvage: !file.Status().Condition.Trusted()}
}

// Check runs the pass on every shard, and changes nothing. The callbacks are
// never called at the same time; with OnItem, shards come in order.
func Check(file *mmapstore.File, options Options) (Report, error) {
	classes, err := Classes(file)
	if err != nil {
		return Report{}, err
	}
	report := checkFile(file, classes, options.OnFault)
	report.Add(eachShard(file, classes, options, (*Pass).Check))
	return report, nil
}

// Repair runs the pass on every shard of a file just opened for writing, and
// leaves it begun. In a file that was not Trusted, old values may return.
func Repair(file *mmapstore.File, options Options) (Report, error) {
	classes, err := Classes(file)
	if err != nil {
		return Report{}, err
	}
	// A file that cannot be trusted must go on saying so until it is salvaged.
	prepare := file.Extend
	if file.Status().Condition.Trusted() {
		prepare = file.Begin
	}
	if err := prepare(); err != nil {
		return Report{}, err
	}
	if options.Wall != 0 {
		file.Update(func(super *mmapstore.Superblock) { super.Advance(options.Wall) })
	}
	report := checkFile(file, classes, options.OnFault)
	report.Add(eachShard(file, classes, options, (*Pass).Repair))
	return report, file.Begin()
}

// checkFile reports the faults that lie outside the shards. Opening the file for
// writing repairs them all.
func checkFile(file *mmapstore.File, classes *slabs.Classes, onFault func(Fault)) (report Report) {
	status, shards := file.Status(), int(file.Superblock().Shards)
	killed := status.Condition == mmapstore.Crashed
	for _, off := range status.DamagedSuperblocks {
		report.count(Fault{off, BadSuperblock, !killed}, onFault)
	}
	if status.MissingBytes > 0 {
		report.count(Fault{mmapstore.Offset(file.Size() - status.MissingBytes), Truncated, true}, onFault)
	}
	for page := range file.Pages() {
		if owner, agreed := file.Owner(page); !agreed {
			leftover := owner.Kind != mmapstore.FreePage
			if leftover && int(owner.Shard) < shards {
				s := NewShard(file, classes, owner.Shard)
				leftover = s.Busy()
			}
			report.count(Fault{page.Offset(), BadPageEntry, !leftover}, onFault)
		}
	}
	return report
}

func eachShard(file *mmapstore.File, classes *slabs.Classes, options Options, run func(*Pass, *Shard) Report) (total Report) {
	var (
		mu      sync.Mutex
		next    atomic.Uint32
		running sync.WaitGroup
	)
	workers, onFault := runtime.GOMAXPROCS(0), options.OnFault
	if options.OnItem != nil {
		workers = 1
	}
	if onFault != nil {
		options.OnFault = func(f Fault) {
			mu.Lock()
			defer mu.Unlock()
			onFault(f)
		}
	}
	work := func() {
		pass := NewPass(file, options)
		for id := next.Add(1) - 1; id < file.Superblock().Shards; id = next.Add(1) - 1 {
			s := NewShard(file, classes, mmapstore.ShardID(id))
			report := run(pass, &s)
			mu.Lock()
			total.Add(report)
			if options.OnShard != nil {
				options.OnShard(&s)
			}
			mu.Unlock()
		}
	}
	for range workers - 1 {
		running.Go(work)
	}
	work()
	running.Wait()
	return total
}
