package server

import (
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// classCounts returns the sum of some counters, for one class.
type classCounts func(...counter.ID) uint64

// countsOf adds up the counts of the given classes.
func countsOf(counts *counter.Counts, classes ...slabs.ClassID) classCounts {
	return func(ids ...counter.ID) (sum uint64) {
		for _, class := range classes {
			for _, id := range ids {
				sum += counts.Of(class, id)
			}
		}
		return sum
	}
}

// itemStats lists the classes that have items. Those on flash count in [tier.ListedClass].
func (s *Server) itemStats(l *stat.List) {
	stats := s.Store.Stats(true)
	for class := range stats.Classes.All {
		u, count, idle := stats.Usage.Classes[class], countsOf(stats.Counts, class), stats.Counts.EvictedIdle(class)
		if class == tier.ListedClass {
			addQueues(&u, &stats.Usage.Classes[slabs.FlashClass])
			count, idle = countsOf(stats.Counts, class, slabs.FlashClass), max(idle, stats.Counts.EvictedIdle(slabs.FlashClass))
		}
		if u.Items[lru.Small]+u.Items[lru.Main] > 0 {
			l.ForClass("items:", int(class), func() { classItemStats(l, &u, count, idle) })
		}
	}
}

func addQueues(sum, other *shard.ClassUsage) {
	sum.Bytes += other.Bytes
	for queue := range sum.Items {
		sum.Items[queue] += other.Items[queue]
		sum.Oldest[queue] = max(sum.Oldest[queue], other.Oldest[queue])
	}
}

// classItemStats shows the small queue as memcached's hot segment, where new items go,
// and the main queue as its warm one.
func classItemStats(l *stat.List, u *shard.ClassUsage, count classCounts, evictedIdle uint32) {
	l.Int("number", u.Items[lru.Small]+u.Items[lru.Main]).Gauge("memcached_slab_current_items", "Items of the class.")
	l.Int("number_hot", u.Items[lru.Small]).Gauge("memcached_slab_hot_items", "Items in the class's small queues.")
	l.Int("number_warm", u.Items[lru.Main]).Gauge("memcached_slab_warm_items", "Items in the class's main queues.")
	l.Int("age_hot", int64(u.Oldest[lru.Small])).Gauge("memcached_slab_hot_age_seconds", "Idle time of the oldest item in a small queue.")
	l.Int("age_warm", int64(u.Oldest[lru.Main])).Gauge("memcached_slab_warm_age_seconds", "Idle time of the oldest item in a main queue.")
	l.Int("age", int64(max(u.Oldest[lru.Small], u.Oldest[lru.Main]))).Gauge("memcached_slab_items_age_seconds", "Idle time of the class's oldest item.")
	l.Int("mem_requested", u.Bytes).Counter("memcached_slab_mem_requested_bytes", "Bytes of the class's items.")
	l.Int("evicted_time", int64(evictedIdle)).Counter("memcached_slab_items_evicted_time_seconds", "Idle time of the last item evicted.")
	l.Uint("evicted", count(counter.Evictions)).Counter("memcached_slab_items_evicted_total", "Live items removed to make room.")
	l.Uint("evicted_nonzero", count(counter.EvictedExpiring)).Counter("memcached_slab_items_evicted_nonzero_total", "Evicted items that had an expiry.")
	l.Uint("outofmemory", count(counter.OutOfMemory)).Counter("memcached_slab_items_outofmemory_total", "Times that no chunk could be had.")
	l.Uint("reclaimed", count(counter.Reclaimed)).Counter("memcached_slab_items_reclaimed_total", "Expired items freed to make room.")
	l.Uint("expired_unfetched", count(counter.ExpiredUnfetched)).Counter("memcached_slab_items_expired_unfetched_total", "Expired items that were never read.")
	l.Uint("evicted_unfetched", count(counter.EvictedUnfetched)).Counter("memcached_slab_items_evicted_unfetched_total", "Evicted items that were never read.")
	l.Uint("evicted_active", count(counter.EvictedActive))
	l.Uint("crawler_reclaimed", count(counter.CrawlerReclaimed)).Counter("memcached_slab_items_crawler_reclaimed_total", "Expired items freed by the crawler.")
	l.Uint("lrutail_reflocked", count(counter.TailsPinned))
	l.Uint("moves_to_warm", count(counter.Promotions)).Counter("memcached_slab_items_moves_to_warm", "Items promoted to a main queue.")
	l.Uint("moves_within_lru", count(counter.SecondChances)).Counter("memcached_slab_items_moves_within_lru", "Further rounds given in a main queue.")
	l.Uint("direct_reclaims", count(counter.Evictions, counter.Reclaimed))
}

// slabStats also shows a class that has no pages now but has had commands, so that
// the counts of the classes add up to the general ones.
func (s *Server) slabStats(l *stat.List) {
	stats := s.Store.Stats(false)
	var active, pages int64
	for class := range stats.Classes.All {
		u, count := &stats.Usage.Classes[class], countsOf(stats.Counts, class)
		commands := count(counter.GetHits, counter.Stores, counter.DeleteHits, counter.IncrHits, counter.DecrHits,
			counter.CASHits, counter.CASMismatches, counter.TouchHits)
		if u.Pages > 0 || commands > 0 {
			l.ForClass("", int(class), func() { classSlabStats(l, stats.Classes, class, u, count) })
			active, pages = active+1, pages+int64(u.Pages)
		}
	}
	l.Int("active_slabs", active)
	l.Int("total_malloced", pages*mmapstore.PageSize).Gauge("memcached_malloced_bytes", "Bytes of the pages that classes have.")
}

func classSlabStats(l *stat.List, classes *slabs.Classes, class slabs.ClassID, u *shard.ClassUsage, count classCounts) {
	chunks := int64(u.Pages * classes.PerPage(class))
	l.Int("chunk_size", int64(classes.Size(class))).Gauge("memcached_slab_chunk_size_bytes", "The class's chunk size.")
	l.Int("chunks_per_page", int64(classes.PerPage(class))).Gauge("memcached_slab_chunks_per_page", "Chunks in one of the class's pages.")
	l.Int("total_pages", int64(u.Pages)).Gauge("memcached_slab_current_pages", "The class's pages.")
	l.Int("total_chunks", chunks).Gauge("memcached_slab_current_chunks", "The class's chunks.")
	l.Int("used_chunks", chunks-u.FreeChunks).Gauge("memcached_slab_chunks_used", "The class's chunks in use.")
	l.Int("free_chunks", u.FreeChunks).Gauge("memcached_slab_chunks_free", "The class's free chunks.")
	l.Int("free_chunks_end", 0).Gauge("memcached_slab_chunks_free_end", "Chunks not yet cut from the class's last page.") // A page is cut whole, as in memcached.
	l.Uint("get_hits", count(counter.GetHits)).Command("get", "hit")
	l.Uint("cmd_set", count(counter.Stores))
	l.Uint("delete_hits", count(counter.DeleteHits)).Command("delete", "hit")
	l.Uint("incr_hits", count(counter.IncrHits)).Command("incr", "hit")
	l.Uint("decr_hits", count(counter.DecrHits)).Command("decr", "hit")
	l.Uint("cas_hits", count(counter.CASHits)).Command("cas", "hit")
	l.Uint("cas_badval", count(counter.CASMismatches)).Command("cas", "badval")
	l.Uint("touch_hits", count(counter.TouchHits)).Command("touch", "hit")
	l.MetricOnly(float64(count(counter.Stores))-float64(count(counter.CASHits, counter.CASMismatches))).Command("set", "hit")
}
