package server

import (
	"strconv"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

var classItemStats = []counterStat{
	counted("evicted", counter.Evictions),
	counted("evicted_nonzero", counter.EvictedExpiring),
	counted("outofmemory", counter.OutOfMemory),
	counted("reclaimed", counter.Reclaimed),
	counted("expired_unfetched", counter.ExpiredUnfetched),
	counted("evicted_unfetched", counter.EvictedUnfetched),
	counted("evicted_active", counter.EvictedActive),
	counted("crawler_reclaimed", counter.CrawlerReclaimed),
	counted("lrutail_reflocked", counter.TailsPinned),
	counted("moves_to_warm", counter.Promotions),
	counted("moves_within_lru", counter.SecondChances),
	counted("direct_reclaims", counter.Evictions, counter.Reclaimed),
}

var classCommandStats = []counterStat{
	counted("get_hits", counter.GetHits),
	counted("cmd_set", counter.Stores),
	counted("delete_hits", counter.DeleteHits),
	counted("incr_hits", counter.IncrHits),
	counted("decr_hits", counter.DecrHits),
	counted("cas_hits", counter.CASHits),
	counted("cas_badval", counter.CASMismatches),
	counted("touch_hits", counter.TouchHits),
}

func sumOfClass(counters *counter.Counts, class slabs.ClassID, stats ...counterStat) (sum uint64) {
	for _, stat := range stats {
		for _, id := range stat.counters {
			sum += counters.Of(class, id)
		}
	}
	return sum
}

// itemStats shows the small queue as memcached's hot segment, where new items go,
// and the main queue as its warm one.
func (s *Server) itemStats(stats *statList) {
	usage, counters := s.Cache.Usage(true), s.Cache.Counters()
	for class := range s.Cache.Classes().All {
		u, prefix := &usage.Classes[class], "items:"+strconv.Itoa(int(class))+":"
		items := u.Items[lru.Small] + u.Items[lru.Main]
		if items == 0 {
			continue
		}
		stats.int(prefix+"number", items)
		stats.int(prefix+"number_hot", u.Items[lru.Small])
		stats.int(prefix+"number_warm", u.Items[lru.Main])
		stats.int(prefix+"age_hot", int64(u.Oldest[lru.Small]))
		stats.int(prefix+"age_warm", int64(u.Oldest[lru.Main]))
		stats.int(prefix+"age", int64(max(u.Oldest[lru.Small], u.Oldest[lru.Main])))
		stats.int(prefix+"mem_requested", u.Bytes)
		stats.int(prefix+"evicted_time", int64(counters.EvictedIdle(class)))
		for _, stat := range classItemStats {
			stats.uint(prefix+stat.name, sumOfClass(counters, class, stat))
		}
	}
}

// slabStats also shows a class that has no pages now but has had commands, so that
// the counts of the classes add up to the general ones.
func (s *Server) slabStats(stats *statList) {
	usage, counters, classes := s.Cache.Usage(false), s.Cache.Counters(), s.Cache.Classes()
	var active, pages int64
	for class := range classes.All {
		u, prefix := &usage.Classes[class], strconv.Itoa(int(class))+":"
		if u.Pages == 0 && sumOfClass(counters, class, classCommandStats...) == 0 {
			continue
		}
		chunks := int64(u.Pages * classes.PerPage(class))
		stats.int(prefix+"chunk_size", int64(classes.Size(class)))
		stats.int(prefix+"chunks_per_page", int64(classes.PerPage(class)))
		stats.int(prefix+"total_pages", int64(u.Pages))
		stats.int(prefix+"total_chunks", chunks)
		stats.int(prefix+"used_chunks", chunks-u.FreeChunks)
		stats.int(prefix+"free_chunks", u.FreeChunks)
		stats.int(prefix+"free_chunks_end", 0) // A page is cut whole, as in memcached.
		for _, stat := range classCommandStats {
			stats.uint(prefix+stat.name, sumOfClass(counters, class, stat))
		}
		active, pages = active+1, pages+int64(u.Pages)
	}
	stats.int("active_slabs", active)
	stats.int("total_malloced", pages*mmapstore.PageSize)
}
