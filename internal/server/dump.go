package server

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/slabs"
)

// classSet has a bit for each class.
type classSet uint64

func parseClasses(list string) (classes classSet, ok bool) {
	if list == "all" || list == "hash" {
		return ^classSet(0), true
	}
	for word := range strings.SplitSeq(list, ",") {
		class, ok := parseCount(word)
		if !ok || class < 1 || class > int(slabs.ChainClass) {
			return 0, false
		}
		classes |= 1 << class
	}
	return classes, true
}

// crawlRefusal says why a list of classes cannot be crawled, if it cannot.
func (s *Server) crawlRefusal(list string) string {
	if settings, _ := s.Cache.Crawler.Settings(); settings.Disabled {
		return "CLIENT_ERROR lru crawler disabled"
	}
	if _, ok := parseClasses(list); !ok {
		return "BADCLASS invalid class id"
	}
	return ""
}

// dump appends the next part of a metadump or an mgdump. It takes its turns like
// any other answer, so it runs at the pace that the client reads.
func (s *session) dump(r *protocol.Request, head int, kind, list string) (finished bool) {
	w := s.worker
	appendItem, end := w.appendMetadump, "END"
	if kind == "mgdump" {
		appendItem, end = appendMgdump, "EN"
	}
	if s.cursor == 0 {
		if refusal := s.dumpRefusal(kind, list); refusal != "" {
			s.conn.Out = r.AppendLine(s.conn.Out, refusal)
			s.conn.Consume(head)
			return true
		}
		s.conn.Out = r.AppendLine(s.conn.Out, lineOK)
	}
	classes, _ := parseClasses(list)
	s.cursor = w.cache.Scan(s.cursor, func(key []byte, item *cache.Item) {
		if classes&(1<<item.Class) != 0 {
			s.conn.Out = appendItem(s.conn.Out, key, item)
		}
	})
	if s.cursor != 0 {
		s.conn.Yield()
		return false
	}
	s.conn.Out = r.AppendLine(s.conn.Out, end)
	s.conn.Consume(head)
	return true
}

func (s *session) dumpRefusal(kind, list string) string {
	server, unsent := s.worker.server, s.conn.Out
	switch {
	case server.Config.DisableDumping && kind == "mgdump":
		return "ERROR key dump not allowed"
	case server.Config.DisableDumping:
		return "ERROR metadump not allowed"
	// memcached refuses a dump behind unsent answers, and sends those after each get and mn.
	case len(unsent) > 0 && !bytes.HasSuffix(unsent, []byte("END\r\n")) && !bytes.HasSuffix(unsent, []byte("MN\r\n")):
		return "ERROR cannot pipeline other commands before " + kind
	}
	return server.crawlRefusal(list)
}

func (w *worker) appendMetadump(dst, key []byte, item *cache.Item) []byte {
	expiry := int64(protocol.NoExpiry)
	if item.Expiry != 0 {
		expiry = w.cache.Time().Unix(item.Expiry)
	}
	dst = protocol.AppendEscaped(append(dst, "key="...), key)
	dst = strconv.AppendInt(append(dst, " exp="...), expiry, 10)
	dst = strconv.AppendInt(append(dst, " la="...), w.cache.Time().Unix(w.cache.Time().Now)-int64(item.Idle), 10)
	dst = strconv.AppendUint(append(dst, " cas="...), item.CAS, 10)
	dst = append(append(dst, " fetch="...), yesNo(item.Flags.Has(slabs.ItemFetched))...)
	dst = strconv.AppendInt(append(dst, " cls="...), int64(item.Class), 10)
	dst = strconv.AppendInt(append(dst, " size="...), int64(item.Size), 10)
	dst = strconv.AppendUint(append(dst, " flags="...), uint64(item.ClientFlags), 10)
	return append(dst, " \n"...)
}

func appendMgdump(dst, key []byte, item *cache.Item) []byte {
	dst = protocol.AppendMetaKey(append(dst, "mg "...), key, !fitsOnLine(key, item))
	return append(dst, '\r', '\n')
}

// fitsOnLine reports whether a key can be written as it is. One from the binary
// protocol can hold anything.
func fitsOnLine(key []byte, item *cache.Item) bool {
	return !item.Flags.Has(slabs.ItemKeyBinary) && !bytes.ContainsAny(key, " \r\n\x00")
}

// cachedump lists up to limit items of a class, or as many as fit if that is zero.
func (s *Server) cachedump(class slabs.ClassID, limit int) (out []byte) {
	const longest = 2 << 20 // As in memcached.
	s.slowMu.Lock()
	defer s.slowMu.Unlock()
	s.slowWorker.Enter()
	defer s.slowWorker.Leave()
	shown := 0
	more := func() bool { return (limit == 0 || shown < limit) && len(out) < longest }
	s.slowWorker.ScanClass(class, more, func(key []byte, item *cache.Item) {
		var expiry int64
		if item.Expiry != 0 {
			expiry = s.slowWorker.Time().Unix(item.Expiry)
		}
		if fitsOnLine(key, item) {
			out = fmt.Appendf(out, "ITEM %s [%d b; %d s]\r\n", key, item.Len, expiry)
			shown++
		}
	})
	return append(out, "END\r\n"...)
}

// sizeStats counts the items by size, in steps of 32 bytes. It reads them all, so
// that storing one need count nothing.
func (s *Server) sizeStats(stats *statList) {
	const step = 32
	if !s.Config.TrackSizes {
		stats.text("sizes_status", "disabled")
		return
	}
	counts := make(map[int]int64)
	for cursor, first := uint64(0), true; (first || cursor != 0) && !s.stopping.Load(); first = false {
		s.slowWorker.Enter()
		cursor = s.slowWorker.Scan(cursor, func(_ []byte, item *cache.Item) { counts[(item.Size+step-1)/step*step]++ })
		s.slowWorker.Leave()
	}
	for _, size := range slices.Sorted(maps.Keys(counts)) {
		stats.int(strconv.Itoa(size), counts[size])
	}
}
