package server

import (
	"bytes"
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
	if s.Store.Settings().Crawler.Disabled {
		return "CLIENT_ERROR lru crawler disabled"
	}
	if _, ok := parseClasses(list); !ok {
		return "BADCLASS invalid class id"
	}
	return ""
}

// dump is a metadump or an mgdump. It is written a little in each turn, so it runs at
// the pace that the client reads. Its request stays in the input until it ends.
type dump struct {
	cursor     uint64 // zero before the first step
	classes    classSet
	appendItem func(dst, key []byte, item *cache.Item) []byte
	lastLine   []byte
	head       int // the request's length in the input
}

// startDump starts a dump, or continues the one that a takeover has left in s.dump.
func startDump(s *session, r *protocol.Request, head int, kind, classList string) {
	if s.dump == nil {
		if refusal := dumpRefusal(s, kind, classList); refusal != "" {
			s.conn.Out = r.AppendLine(s.conn.Out, refusal)
			s.conn.Consume(head)
			return
		}
		s.conn.Out, s.dump = r.AppendLine(s.conn.Out, lineOK), new(dump)
	}
	d := s.dump
	d.classes, _ = parseClasses(classList)
	if kind == "mgdump" {
		d.appendItem, d.lastLine = appendMgdump, r.AppendLine(nil, "EN")
	} else {
		d.appendItem, d.lastLine = s.worker.appendMetadump, r.AppendLine(nil, "END")
	}
	d.head, s.state = head, dumping
}

func (d *dump) resume(s *session) {
	d.cursor = s.worker.cache.Scan(d.cursor, func(key []byte, item *cache.Item) {
		if d.classes&(1<<item.Class) != 0 {
			s.conn.Out = d.appendItem(s.conn.Out, key, item)
		}
	})
	if d.cursor != 0 && !s.unwritable {
		s.conn.Yield()
		return
	}
	s.conn.Out = append(s.conn.Out, d.lastLine...)
	s.conn.Consume(d.head)
	s.state, s.dump = ready, nil
}

// dumpRefusal says why a session may not start a dump, if it may not.
func dumpRefusal(s *session, kind, list string) string {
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
