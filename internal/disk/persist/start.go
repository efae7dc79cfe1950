package persist

import (
	"fmt"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// plan is what a run does with the items that it finds in the folder.
type plan struct {
	start   cache.Start
	empty   bool        // the memory began with no items
	keep    bool        // they are current, apart from the journal's keys and unheard
	load    bool        // the memory lacks them
	rewrite bool        // the memory has items that they lack
	unheard []hash.Hash // keys that changed just before a kill
}

var outdatedStarts = map[folder.State]cache.Start{
	folder.Serving:    {Reason: "not_saved", Detail: "the last run ended without saving, as after a power loss or a kill, so what it had loaded may be outdated; --checkpoint keeps the cache through that"},
	folder.HandedOver: {Reason: "not_saved", Detail: "the last run handed over to a server that did not save"},
	folder.Flushed:    {Reason: "flushed", Detail: "the cache was flushed, and the last run ended before its next checkpoint"},
	folder.Failed:     {Reason: "disk_fault", Detail: "the last run had to give up its saved items, since the disk was full, too slow or failing"},
	folder.Bypassed:   {Reason: "outdated_save", Detail: "the cache has been changed since it was saved, by warmctl or by a server without --persist"},
}

const flushCameDue = "a delayed flush_all has come due since the cache was saved"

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
		start.Reason, start.Detail = "flushed", flushCameDue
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

func hasItems(start cache.Start) bool {
	return start.Kind == cache.StartWarm || start.Kind == cache.StartRecovered
}

// planLoad is for a run whose memory is empty.
func planLoad(f *folder.Folder, memory cache.Start, super mmapstore.Superblock, options Options) plan {
	m, start := f.Manifest(), Judge(f, options.Clock(), options.MaxDowntime)
	if start.Kind == cache.StartNew {
		return plan{start: memory, empty: true}
	}
	if hasItems(start) && m.FlushAt.Reached(super.Clock) { // The memory's clock can be ahead of the folder's.
		start.Kind, start.Reason, start.Detail = cache.StartCold, "flushed", flushCameDue
	}
	// A memory file that cannot be trusted can still tell that a run came after the folder's last.
	if hasItems(start) && memory.Previous.Started > m.Served {
		start.Kind, start.Reason, start.Detail = cache.StartCold, "outdated_save", outdatedStarts[folder.Bypassed].Detail
	}
	return plan{start: start, empty: true, keep: hasItems(start), load: hasItems(start)}
}

// planKeep is for a run whose memory is valid, and so wins. The folder's items are worth
// keeping only if the link shows that no change has passed them by.
func planKeep(m folder.Manifest, link foundLink, memory cache.Start, super mmapstore.Superblock) plan {
	previous := memory.Previous
	sameRun := link.RunID == m.RunID && int(link.PID) == previous.PID && link.Started == previous.Started
	sameItems := m.Items.ID != 0 && m.Seed == super.Seed && m.Epoch == super.Epoch && !m.FlushAt.Reached(super.Clock)
	switch {
	case !sameRun || !sameItems:
		return plan{start: memory}
	case m.State == folder.Saved:
		return plan{start: memory, keep: true}
	}
	keep := link.complete
	return plan{start: memory, keep: keep, load: keep && m.Loading, rewrite: true, unheard: link.unheard}
}

// carried is what a new memory file takes from the folder, whatever becomes of the items.
func carried(m folder.Manifest) cache.Carried {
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
