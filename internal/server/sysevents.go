package server

import (
	"cmp"
	"fmt"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/tier"
)

// sysEventSampler makes the lines of "watch sysevents". memcached has a line for each crawl, page
// move and compaction. Here those are many and small, so a line sums up a second of them.
type sysEventSampler struct {
	server *Server
	last   []sysEvent
}

// sysEvent is a type of line, with the totals whose growth it reports.
type sysEvent struct {
	kind   string
	totals []namedTotal
}

type namedTotal struct {
	name  string
	value int64
}

func (e *sysEventSampler) read() []sysEvent {
	stats := e.server.Store.Stats(false)
	flash := cmp.Or(stats.Flash, new(tier.Stats))
	total := func(id counter.ID) int64 { return int64(stats.Counts.Total(id)) }
	return []sysEvent{
		{"lru_crawler", []namedTotal{{"examined", total(counter.CrawlerChecked)}, {"reclaimed", total(counter.CrawlerReclaimed)}}},
		{"slab_move", []namedTotal{{"pages", total(counter.PagesMoved)}}},
		{"compact_read_end", []namedTotal{{"rescues", flash.Rescued}, {"lost", flash.RescuesLost}, {"skipped", flash.RescuesSkipped}}},
		{"compact_end", []namedTotal{{"reclaimed", flash.SegmentsReclaimed}, {"evicted", flash.SegmentsEvicted}}},
	}
}

// sample reports the work since its last call. The first for a new watcher only notes the totals.
func (e *sysEventSampler) sample() {
	last, watchers := e.last, &e.server.observer.watchers
	if !watchers.want(sysEvents) {
		e.last = nil
		return
	}
	e.last = e.read()
	for i, before := range last {
		if line, grew := e.last[i].since(before); grew {
			watchers.publish(sysEvents, line)
		}
	}
	// As in memcached, this line keeps coming while nothing is worth compacting.
	if settings := e.server.Store.Settings(); settings.FlashSegmentLen != 0 {
		ratio := settings.Flash.MaxFrag
		watchers.publish(sysEvents, fmt.Appendf(nil, "type=compact_fraginfo ratio=%.2f bytes=%.0f", ratio, ratio*float64(settings.FlashSegmentLen)))
	}
}

func (e sysEvent) since(before sysEvent) (line []byte, grew bool) {
	line = []byte("type=" + e.kind)
	for i, total := range e.totals {
		growth := total.value - before.totals[i].value
		if growth < 0 { // After "stats reset".
			growth = total.value
		}
		line, grew = fmt.Appendf(line, " %s=%d", total.name, growth), grew || growth > 0
	}
	return line, grew
}
