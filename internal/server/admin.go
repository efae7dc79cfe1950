package server

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/protocol"
)

const (
	lineOK        = "OK"
	lineError     = "ERROR"
	lineBadFormat = "CLIENT_ERROR bad command line format"
)

// command runs the text protocol's operational commands.
func (s *session) command(r *protocol.Request, head int) {
	server, args := s.worker.server, words(r.Args)
	line := lineError
	switch string(r.Key) {
	case "verbosity":
		line = server.verbosityCommand(args)
	case "slabs":
		line = s.slabsCommand(args)
	case "lru":
		line = server.lruCommand(args)
	case "lru_crawler":
		if len(args) == 2 && (args[0] == "metadump" || args[0] == "mgdump") {
			startDump(s, r, head, args[0], args[1])
			return
		}
		line = server.crawlerCommand(args)
	case "cache_memlimit":
		startTask(s, r, head, func(r *protocol.Request) []byte { return r.AppendLine(nil, server.memlimitCommand(args)) })
		return
	case "delete_prefix":
		line = server.prefixes.command(s, r, head)
		if line == "" {
			return
		}
	case "extstore":
		line = server.extstoreCommand(args)
	case "watch":
		line = watchCommand(s, args)
	case "refresh_certs":
		line = server.refreshCerts()
	case "shutdown":
		line = s.shutdownCommand(args)
	}
	s.conn.Consume(head)
	if line != "" {
		s.conn.Out = r.AppendLine(s.conn.Out, line)
	}
}

func parseCount(word string) (int, bool) {
	n, err := strconv.ParseUint(word, 10, 32)
	return int(n), err == nil
}

func (s *Server) verbosityCommand(args []string) string {
	if len(args) == 0 || len(args) > 2 {
		return lineError
	}
	level, ok := parseCount(args[0])
	if !ok {
		return lineBadFormat
	}
	s.observer.setVerbosity(level)
	return lineOK
}

func (s *session) slabsCommand(args []string) string {
	server := s.worker.server
	switch {
	case len(args) == 3 && args[0] == "reassign":
		return s.reassign(args[1], args[2])
	case len(args) == 3 && args[0] == "automove":
		return "ERROR slabs automove " + args[1] + " does not apply: pages follow the age of each class's items"
	case len(args) != 2 || args[0] != "automove":
		return lineError
	}
	level, ok := parseCount(args[1])
	switch {
	case !ok:
		return lineBadFormat
	case level > 2:
		return lineError
	}
	server.Store.Tune(func(t *store.Tuning) { t.Automove = level })
	return lineOK
}

func (s *session) reassign(source, destination string) string {
	from, fromErr := strconv.Atoi(source)
	to, toErr := strconv.Atoi(destination)
	switch {
	case !s.worker.server.Config.SlabReassign:
		return "CLIENT_ERROR slab reassignment disabled"
	case fromErr != nil || toErr != nil:
		return lineBadFormat
	}
	switch err := s.worker.cache.Reassign(from, to); {
	case errors.Is(err, room.ErrSameClass):
		return "SAME src and dst class are identical"
	case errors.Is(err, room.ErrBadClass):
		return "BADCLASS invalid src or dst class id"
	case err != nil:
		return "NOSPARE source class has no spare pages"
	}
	return lineOK
}

func (s *Server) lruCommand(args []string) string {
	switch {
	case len(args) > 1 && (args[0] == "tune" || args[0] == "temp_ttl"):
		return "ERROR lru " + args[0] + " does not apply: there are no hot, warm and temporary segments"
	case len(args) != 2 || args[0] != "mode":
		return lineError
	case args[1] == "flat":
		s.Store.Tune(func(t *store.Tuning) { t.Policy = lru.Flat })
	case args[1] == "segmented":
		s.Store.Tune(func(t *store.Tuning) { t.Policy = lru.S3FIFO })
	default:
		return lineError
	}
	return lineOK
}

func (s *Server) crawlerCommand(args []string) string {
	if len(args) == 1 && (args[0] == "enable" || args[0] == "disable") {
		s.Store.Tune(func(t *store.Tuning) { t.Crawler.Disabled = args[0] == "disable" })
		return lineOK
	}
	if len(args) != 2 {
		return lineError
	}
	n, numeric := parseCount(args[1])
	switch {
	case args[0] == "crawl":
		if refusal := s.crawlRefusal(args[1]); refusal != "" {
			return refusal
		}
		s.Cache.Crawl()
	case args[0] != "sleep" && args[0] != "tocrawl":
		return lineError
	case !numeric:
		return lineBadFormat
	case args[0] == "tocrawl":
		s.Store.Tune(func(t *store.Tuning) { t.Crawler.ToCrawl = uint32(n) })
	case n > int(time.Second.Microseconds()):
		return "CLIENT_ERROR sleep must be one second or less"
	default:
		s.Store.Tune(func(t *store.Tuning) { t.Crawler.Sleep = time.Duration(n) * time.Microsecond })
	}
	return lineOK
}

// memlimitCommand answers once the cache has its new size.
func (s *Server) memlimitCommand(args []string) string {
	if len(args) == 0 {
		return lineError
	}
	megabytes, ok := parseCount(args[0])
	size := int64(megabytes) << 20
	switch {
	case !ok:
		return lineError
	case megabytes < 8:
		return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m"
	case size > mmapstore.MaxSize:
		return "MEMLIMIT_ADJUST_FAILED input value is megabytes not bytes"
	case size < 2*int64(s.Cache.MaxValueLen()):
		return "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than twice item_size_max"
	}
	switch err := s.resize(size); {
	case errors.Is(err, context.Canceled):
		return "MEMLIMIT_ADJUST_FAILED the server is stopping or handing over"
	case err != nil:
		s.Log.Error("cache_memlimit failed", "error", err)
		return "MEMLIMIT_ADJUST_FAILED " + err.Error()
	}
	return lineOK
}

// resize outlasts a pause of the cache. A takeover begins with one, and then either stops this
// server, which leaves the command to the next, or fails, which ends the pause.
func (s *Server) resize(size int64) error {
	for ; ; time.Sleep(time.Millisecond) {
		if err := s.Cache.Resize(size); !errors.Is(err, context.Canceled) || s.stopping.Load() {
			return err
		}
	}
}

func (s *Server) refreshCerts() string {
	if s.Certs == nil {
		return lineError
	}
	err := s.Certs.Reload()
	s.logReload("certificates", err)
	if err != nil {
		return "SERVER_ERROR " + err.Error()
	}
	return lineOK
}

func (s *session) shutdownCommand(args []string) string {
	server := s.worker.server
	switch {
	case !server.Config.EnableShutdown || s.isDatagram():
		return "SERVER_ERROR: shutdown not enabled"
	case len(args) > 1 || len(args) == 1 && args[0] != "graceful":
		return "CLIENT_ERROR invalid shutdown mode"
	}
	s.state, s.closeReason = quitting, closedByShutdown
	server.Shutdown()
	return ""
}
