package persist

import (
	"fmt"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// OutdatedSave is the start on a save that a later run did not keep up to date.
var OutdatedSave = cache.Start{
	Kind: cache.StartCold, Reason: "outdated_save",
	Detail: "the cache has been changed since it was saved, by a run that did not use this save, such as one without --persist",
}

var outdatedStarts = map[folder.State]cache.Start{
	folder.Serving:    {Reason: "not_saved", Detail: "the last run ended without saving, as after a power loss or a kill, so what it had loaded may be outdated; --checkpoint keeps the cache through that"},
	folder.HandedOver: {Reason: "not_saved", Detail: "the last run handed over to a server that did not save"},
	folder.Flushed:    {Reason: "flushed", Detail: "the cache was flushed, and the last run ended before its next checkpoint"},
	folder.Failed:     {Reason: "disk_fault", Detail: "the last run had to give up its saved items, since the disk was full, too slow or failing"},
	folder.Bypassed:   OutdatedSave,
}

// FlushCameDue explains the reason "flushed".
const FlushCameDue = "a delayed flush_all has come due since the cache was saved"

// Judge returns how a server with no memory file would start on a folder.
func Judge(f *folder.Folder, now time.Time, maxDowntime time.Duration) cache.Start {
	m := f.Manifest()
	if m.Sequence == 0 && f.DamagedManifests() > 0 {
		return cache.Start{Kind: cache.StartCold, Reason: "damaged", Detail: "both copies of the persist folder's manifest are damaged"}
	}
	if m.Sequence == 0 {
		return cache.Start{Kind: cache.StartNew, Reason: "no_cache", Detail: "there was no cache yet"}
	}
	start := cache.Start{Kind: cache.StartCold, Downtime: max(0, time.Duration(now.Unix()-int64(m.Served))*time.Second)}
	switch {
	case !m.State.Current():
		start.Reason, start.Detail = outdatedStarts[m.State].Reason, outdatedStarts[m.State].Detail
	case maxDowntime > 0 && start.Downtime > maxDowntime:
		start.Reason, start.Detail = "max_downtime", fmt.Sprintf("it was down for longer than --max-downtime (%s)", maxDowntime)
	case m.FlushAt.Reached(CacheTime(m, now)):
		start.Reason, start.Detail = "flushed", FlushCameDue
	case m.Partial:
		start.Kind, start.Reason, start.Detail = cache.StartRecovered, "partial_save", "the last save was cut short, so it loads the part that was finished"
	case m.State == folder.Checkpointed:
		start.Kind, start.Reason, start.Detail = cache.StartRecovered, "checkpoint", "it loads the last checkpoint, less the keys that have changed since"
	default:
		start.Kind, start.Reason, start.Detail = cache.StartWarm, "saved", "it loads what the last run saved when it stopped"
	}
	return start
}

// CacheTime returns the time of a saved cache at a reading of the wall clock.
func CacheTime(m folder.Manifest, now time.Time) mmapstore.Seconds {
	return max(m.Clock, mmapstore.Seconds(now.Unix())+m.Skew)
}

// Carried returns what a new memory file takes from the folder, whatever becomes of the items.
func Carried(m folder.Manifest) cache.Carried {
	// A run that was cut off has issued CAS values since its last commit, but never this many.
	const casMargin = 1 << 32
	c := cache.Carried{Clock: m.Clock, Skew: m.Skew, FlushAt: m.FlushAt, CASCeiling: m.CASCeiling, Learned: m.Learned}
	if m.State != folder.Saved && m.Sequence != 0 {
		c.CASCeiling += casMargin
	}
	if !m.State.Current() && c.CASCeiling >= clock.MaxExactCAS { // No item needs it, and it is far above all that we issue.
		c.CASCeiling = 0
	}
	return c
}
