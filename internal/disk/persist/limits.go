package persist

import (
	"runtime"
	"time"

	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// limits are the bounds on memory and disk, for a cache of some size.
type limits struct {
	trackedKeys int   // changed since the last checkpoint
	touchedKeys int   // by clients during a load
	filterBytes int64 // for the keys on the disk
	batchBytes  int   // of items on their way to the disk, for each exporter
	exporters   int   // more than there are cores, since each also waits for the disk
	importers   int   // many, to keep the disk busy; only one for each core runs at a time

	journalSlots int
	journalBytes int64

	roomBytes    int64 // that the whole folder has; zero if only the disk limits that
	itemBytes    int64 // of an items file
	slackBytes   int64 // by which one may always outgrow its base
	tombstones   int64 // in one, which a load holds in memory
	generations  uint32
	commitBytes  int64 // written between the commits of a base
	restFactor   time.Duration
	syncInterval time.Duration // the least between two syncs of the journal, which bounds its wear, until a group is full
}

func limitsFor(size int64) limits {
	const kilo, mega = 1 << 10, 1 << 20
	clamp := func(n, least, most int64) int64 { return min(max(n, least), most) }
	cores := int64(runtime.NumCPU())
	return limits{
		trackedKeys:  int(clamp(size/2048, 128*kilo, mega)),
		touchedKeys:  int(clamp(size/512, 256*kilo, 4*mega)),
		filterBytes:  size / 128,
		batchBytes:   int(clamp(size/256, mega, 8*mega)),
		exporters:    int(clamp(size/(256*mega), 1, min(cores+1, 4))),
		importers:    int(clamp(size/(128*mega), 2, 8)),
		journalSlots: int(clamp(size/(32*kilo), 4*kilo, 128*kilo)),
		journalBytes: clamp(size/8, 4*mega, 512*mega),
		itemBytes:    2 * size,
		slackBytes:   size / 4,
		tombstones:   size / 256,
		generations:  8 * kilo,
		commitBytes:  min(size/16, 64*mega),
		restFactor:   19,
		syncInterval: time.Millisecond,
	}
}

func (l limits) needsCompaction(head folder.Head) bool {
	return head.Size > head.BaseSize+max(head.BaseSize, l.slackBytes) || head.Tombstones > l.tombstones || head.Generation >= l.generations
}
