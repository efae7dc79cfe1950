package server

import (
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/slabs"
)

// readAhead begins the reads from flash for gets that have to wait their turn.
func (s *session) readAhead(keys []cache.Key) {
	for i, more := 0, s.worker.flash; i < len(keys) && more; i++ {
		more = s.worker.cache.ReadAhead(keys[i], &s.reads)
	}
}

// extstoreSetters are the settings of the extstore command that take a count. Those with
// no function tune what only memcached has.
var extstoreSetters = map[string]func(*tier.Settings, int){
	"item_size":     func(s *tier.Settings, n int) { s.ItemSize = n },
	"item_age":      func(s *tier.Settings, n int) { s.ItemAge = uint32(n) },
	"recache_rate":  func(s *tier.Settings, n int) { s.RecacheRate = uint32(n) },
	"max_sleep":     func(s *tier.Settings, n int) { s.MaxSleep = time.Duration(n) * time.Microsecond },
	"drop_unread":   func(s *tier.Settings, n int) { s.DropUnread = n != 0 },
	"low_ttl":       nil,
	"compact_under": nil,
	"drop_under":    nil,
}

func (s *Server) extstoreCommand(args []string) string {
	if len(args) < 2 {
		return lineError
	}
	n, ok := parseCount(args[1])
	switch set, known := extstoreSetters[args[0]]; {
	case args[0] == "max_frag":
		ratio, err := strconv.ParseFloat(args[1], 64)
		if ok = err == nil && ratio >= 0 && ratio <= 1; ok {
			s.Store.Tune(func(t *store.Tuning) { t.Flash.MaxFrag = ratio })
		}
	case args[0] == "free_memchunks" && len(args) > 2: // memcached ignores it too.
		_, hasLimit := parseCount(args[2])
		ok = ok && hasLimit && n <= int(slabs.ChainClass)
	case !known:
		ok = false
	case ok && set != nil:
		s.Store.Tune(func(t *store.Tuning) { set(&t.Flash, n) })
	}
	if !ok {
		return lineError
	}
	return lineOK
}
