package server

import (
	"maps"
	"slices"
	"strconv"

	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/slabs"
)

// Stat is one line of an answer to stats.
type Stat struct{ Name, Value string }

type statList []Stat

func (l *statList) text(name, value string)    { *l = append(*l, Stat{name, value}) }
func (l *statList) uint(name string, n uint64) { l.text(name, strconv.FormatUint(n, 10)) }
func (l *statList) int(name string, n int64)   { l.text(name, strconv.FormatInt(n, 10)) }
func (l *statList) yesNo(name string, b bool)  { l.text(name, yesNo(b)) }

func (l *statList) bit(name string, b bool) {
	if b {
		l.text(name, "1")
	} else {
		l.text(name, "0")
	}
}

// Stats returns a group of stats: "" for the general ones, "settings", "items",
// "slabs", "sizes", "conns" or "extstore". It reports false for any other.
func (s *Server) Stats(group string) ([]Stat, bool) {
	var stats statList
	switch group {
	case "":
		s.generalStats(&stats)
	case "settings":
		s.settingsStats(&stats)
	case "items":
		s.itemStats(&stats)
	case "slabs":
		s.slabStats(&stats)
	case "sizes":
		s.sizeStats(&stats)
	case "extstore":
		segmentStats(&stats, s.Cache.Flash)
	case "conns":
		s.connStats(&stats)
	default:
		return nil, false
	}
	return stats, true
}

func (s *session) stats(r *protocol.Request, head int) {
	startTask(s, r, head, s.worker.server.answerStats)
}

func (s *Server) answerStats(r *protocol.Request) (out []byte) {
	args := append(words(r.Args), "")
	switch args[0] {
	case "reset":
		s.resetStats()
		if r.Dialect == protocol.Binary {
			return r.AppendEnd(nil)
		}
		return r.AppendLine(nil, "RESET")
	case "detail":
		return s.answerDetail(r, args[1])
	case "cachedump":
		if r.Dialect != protocol.Binary {
			return s.answerCachedump(r, args[1:len(args)-1])
		}
	}
	stats, ok := s.Stats(args[0])
	if !ok {
		return r.AppendRefusal(nil, protocol.NotFound, lineError)
	}
	for _, stat := range stats {
		out = r.AppendStat(out, stat.Name, stat.Value)
	}
	return r.AppendEnd(out)
}

func (s *Server) resetStats() {
	s.Cache.ResetCounters()
	s.observer.detail.reset()
	for e := range s.counts.events {
		s.counts.events[e].Store(0)
	}
	for _, w := range s.workers {
		w.traffic.Read.Store(0)
		w.traffic.Written.Store(0)
		w.cache.Inspect(func() { w.yields = 0 })
	}
}

func (s *Server) answerDetail(r *protocol.Request, action string) []byte {
	binary := r.Dialect == protocol.Binary
	switch {
	case s.Config.DisableDumping:
		return r.AppendRefusal(nil, protocol.NotFound, "CLIENT_ERROR stats detail not allowed")
	case action == "dump" && binary:
		return r.AppendEnd(r.AppendStat(nil, "detailed", string(s.observer.detail.dump())))
	case action == "dump":
		return s.observer.detail.dump()
	case action != "on" && action != "off":
		return r.AppendRefusal(nil, protocol.NotFound, "CLIENT_ERROR usage: stats detail on|off|dump")
	}
	s.observer.enableDetail(action == "on")
	if binary {
		return r.AppendEnd(nil)
	}
	return r.AppendLine(nil, lineOK)
}

func (s *Server) answerCachedump(r *protocol.Request, args []string) []byte {
	if s.Config.DisableDumping {
		return r.AppendLine(nil, "CLIENT_ERROR stats cachedump not allowed")
	}
	if len(args) < 2 {
		return r.AppendLine(nil, "CLIENT_ERROR bad command line")
	}
	class, classOK := parseCount(args[0])
	limit, limitOK := parseCount(args[1])
	switch {
	case !classOK || !limitOK:
		return r.AppendLine(nil, lineBadFormat)
	case class > int(slabs.ChainClass):
		return r.AppendLine(nil, "CLIENT_ERROR Illegal slab id")
	}
	return s.scanner.cachedump(slabs.ClassID(class), limit)
}

func (s *Server) sizeStats(stats *statList) {
	if !s.Config.TrackSizes {
		stats.text("sizes_status", "disabled")
		return
	}
	counts := s.scanner.countSizes()
	for _, size := range slices.Sorted(maps.Keys(counts)) {
		stats.int(strconv.Itoa(size), counts[size])
	}
}
