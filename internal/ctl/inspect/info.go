package inspect

import (
	"fmt"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

// State says how the file's last use ended, or that it has not.
type State string

// The states.
const (
	Empty      State = "empty"
	Closed     State = "closed"
	InUse      State = "in_use"
	Crashed    State = "crashed"
	PowerLoss  State = "power_loss"
	CopiedOpen State = "copied_open"
	Unreadable State = "unreadable"
	Outdated   State = "outdated" // only of a persist folder
)

var states = map[mmapstore.Condition]State{
	mmapstore.Blank: Empty, mmapstore.Closed: Closed, mmapstore.Crashed: Crashed,
	mmapstore.Rebooted: PowerLoss, mmapstore.Copied: CopiedOpen, mmapstore.Unreadable: Unreadable,
}

// Info is what the superblock and the shards' headers say.
type Info struct {
	Path               string      `json:"path"`
	State              State       `json:"state"`
	PID                *int64      `json:"pid"` // of the last process that wrote it
	MissingBytes       int64       `json:"missing_bytes"`
	DamagedSuperblocks int         `json:"damaged_superblocks"`
	NextStart          Start       `json:"next_start"`
	Folder             *FolderInfo `json:"folder,omitempty"` // nil for a cache file
	Flash              *FlashInfo  `json:"flash,omitempty"`  // nil without a flash tier
	*Contents                      // nil if the file holds no cache
}

// Start is what a server would do with the file.
type Start struct {
	Kind            string `json:"kind"` // a [cache.StartKind], or "refused"
	Reason          string `json:"reason"`
	Detail          string `json:"detail"`
	DowntimeSeconds int64  `json:"downtime_seconds"`
}

// Contents is the geometry, times and totals of a cache. The totals are the
// stored counters: they include expired items, and have not been checked.
type Contents struct {
	FormatVersion int   `json:"format_version"`
	CacheBytes    int64 `json:"cache_bytes"`
	PageBytes     int64 `json:"page_bytes"`
	Pages         int64 `json:"pages"`
	Shards        int64 `json:"shards"`
	Classes       int64 `json:"classes"`
	MaxItemBytes  int64 `json:"max_item_bytes"`

	CreatedAt        *int64 `json:"created_at"`
	StartedAt        *int64 `json:"started_at"`
	ServedAt         *int64 `json:"served_at"`
	FlushAt          *int64 `json:"flush_at"`
	ClockSkewSeconds int64  `json:"clock_skew_seconds"`

	Items           int64 `json:"items"`
	ItemBytes       int64 `json:"item_bytes"`
	SlabPages       int64 `json:"slab_pages"`
	IndexPages      int64 `json:"index_pages"`
	BusyShards      int64 `json:"busy_shards"`      // in the middle of a change
	UncountedShards int64 `json:"uncounted_shards"` // flushed or damaged
}

// Info reads no page of items, so it is quick on a file of any size.
func (f *File) Info(maxDowntime time.Duration) Info {
	status, start := f.store.Status(), cache.Judge(f.store, f.Now, maxDowntime)
	info := Info{
		Path: f.store.Path(), State: states[status.Condition], PID: unlessZero(int64(status.PID)),
		MissingBytes: status.MissingBytes, DamagedSuperblocks: len(status.DamagedSuperblocks),
		NextStart: Start{string(start.Kind), start.Reason, start.Detail, int64(start.Downtime.Seconds())},
	}
	if f.super.Killed && status.Condition == mmapstore.Closed { // The id is that of the tool which closed it.
		info.State, info.PID = Crashed, nil
	}
	if f.inUse {
		info.State = InUse
		info.NextStart = Start{Kind: "refused", Reason: "in_use", Detail: "only --takeover can replace a running server"}
		if status.Condition != mmapstore.Crashed { // The holder has not written its id yet.
			info.PID = nil
		}
	}
	if f.noCache == nil {
		info.Contents, info.Flash = f.contents(), f.flashInfo()
	}
	return info
}

// Description tells the state in words.
func (i Info) Description() string {
	if i.Folder != nil {
		return folderDescriptions[i.State]
	}
	process := "a process"
	if i.PID != nil {
		process = fmt.Sprintf("process %d", *i.PID)
	}
	switch i.NextStart.Reason {
	case "rolled_back":
		return "unsafe: it has been rolled back to an earlier state"
	case "remounted":
		return "unsafe: " + process + " had it open when its filesystem was unmounted or failed"
	}
	return map[State]string{
		Empty:      "empty: it holds no cache yet",
		Closed:     "closed: " + process + " stopped cleanly",
		InUse:      "in use by " + process,
		Crashed:    "crashed: " + process + " ended without closing it, which loses nothing",
		PowerLoss:  "unsafe after power loss: " + process + " had it open when the machine went down",
		CopiedOpen: "unsafe: it is a copy of a file that " + process + " had open",
		Unreadable: "unreadable: both copies of its superblock are damaged",
	}[i.State]
}

func (f *File) contents() *Contents {
	super := &f.super
	c := &Contents{
		FormatVersion: f.store.Version(), CacheBytes: f.store.Size(), PageBytes: mmapstore.PageSize,
		Pages: int64(f.store.Pages()), Shards: int64(super.Shards), MaxItemBytes: int64(super.MaxItemSize),
		CreatedAt: unlessZero(int64(super.Created)), StartedAt: unlessZero(int64(super.Started)),
		ServedAt: unlessZero(int64(super.Served)), FlushAt: unlessZero(f.unix(super.FlushAt)),
		ClockSkewSeconds: int64(super.Skew),
	}
	for range f.classes.All {
		c.Classes++
	}
	for id := range f.shards() {
		f.addCounters(c, mmapstore.ShardID(id))
	}
	return c
}

func (f *File) addCounters(c *Contents, id mmapstore.ShardID) {
	s := f.shard(id)
	if s.Busy() {
		c.BusyShards++
	}
	if !s.Index.Load() {
		c.UncountedShards++
		return
	}
	c.Items += int64(s.Index.Len())
	c.IndexPages += int64(len(s.Index.Pages()))
	for class := range f.classes.Queued {
		c.SlabPages += int64(s.Arena.Pages(class))
		c.ItemBytes += s.Queues.Queue(class, lru.Small).Size() + s.Queues.Queue(class, lru.Main).Size()
	}
}
