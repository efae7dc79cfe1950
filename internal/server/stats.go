package server

import (
	"maps"
	"slices"
	"strconv"

	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/slabs"
)

// Stats returns a group of stats, or false if there is no such group. The stats command and
// /metrics both show these. Each group's function is in a file stats_*.go.
func (s *Server) Stats(group stat.Group) ([]stat.Stat, bool) {
	var l stat.List
	switch group {
	case stat.General:
		s.generalStats(&l)
	case stat.Settings:
		s.settingsStats(&l)
	case stat.Items:
		s.itemStats(&l)
	case stat.Slabs:
		s.slabStats(&l)
	case stat.Sizes:
		s.sizeStats(&l)
	case stat.Extstore:
		s.segmentStats(&l)
	case stat.Conns:
		s.connStats(&l)
	default:
		return nil, false
	}
	return l.Stats, true
}

// Health reports whether the server accepts connections, and whether it is still loading a save.
// It waits for every worker and every shard, so an answer shows that none is stuck.
func (s *Server) Health() (accepting, loading bool) {
	saving := s.Store.Stats(false).Persist
	return s.counts.paused.Load() == 0, saving != nil && saving.LoadPending > 0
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
	stats, ok := s.Stats(stat.Group(args[0]))
	if !ok {
		return r.AppendRefusal(nil, protocol.NotFound, lineError)
	}
	for _, line := range stats {
		if line.Name != "" {
			out = r.AppendStat(out, line.Name, line.Text)
		}
	}
	return r.AppendEnd(out)
}

func (s *Server) resetStats() {
	s.Store.ResetStats()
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

func (s *Server) sizeStats(l *stat.List) {
	if !s.Config.TrackSizes {
		l.Text("sizes_status", "disabled")
		return
	}
	counts := s.scanner.countSizes()
	for _, size := range slices.Sorted(maps.Keys(counts)) {
		l.Int(strconv.Itoa(size), counts[size])
	}
}
