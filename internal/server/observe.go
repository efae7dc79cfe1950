package server

import (
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/slabs"
)

// observer reports commands and connections to the log, to the watchers and to
// "stats detail". While none of them asks for commands, it costs a command one branch.
type observer struct {
	server    *Server
	active    atomic.Bool // one of them asks for commands
	verbosity atomic.Int32
	watchers  watchers
	detail    detail
}

func newObserver(s *Server) *observer {
	o := &observer{server: s, watchers: watchers{bufferBytes: s.Config.WatcherBufferBytes, clock: s.Clock, counts: &s.counts}}
	o.detail.enabled.Store(s.Config.DetailStats)
	o.setVerbosity(s.Config.Verbosity)
	return o
}

// setVerbosity has level 1 log connections, and level 2 commands too.
func (o *observer) setVerbosity(level int) {
	const most = 3
	o.verbosity.Store(int32(min(level, most)))
	if level > 0 {
		o.server.LogLevel.Set(slog.LevelDebug)
	} else {
		o.server.LogLevel.Set(slog.LevelInfo)
	}
	o.update()
}

func (o *observer) enableDetail(enabled bool) {
	o.detail.enabled.Store(enabled)
	o.update()
}

// watch returns nil if there are too many watchers.
func (o *observer) watch(conn *eventloop.Conn, wanted topics) *watcher {
	w := o.watchers.add(conn, wanted)
	o.update()
	if wanted&sysEvents != 0 {
		o.server.housekeeping.runSoon() // For the totals that its first lines start from.
	}
	return w
}

func (o *observer) unwatch(w *watcher) {
	o.watchers.remove(w)
	o.update()
}

// update follows each change of what is asked for. The lock makes the last change win.
func (o *observer) update() {
	ws := &o.watchers
	ws.mu.Lock()
	defer ws.mu.Unlock()
	o.active.Store(ws.want(fetchers|mutations|deletions) || o.detail.enabled.Load() || o.verbosity.Load() > 1)
	if ws.want(evictions) {
		o.server.Cache.ObserveEvictions(o.evicted)
	} else {
		o.server.Cache.ObserveEvictions(nil)
	}
}

var (
	opNames = [...]string{
		protocol.Get: "get", protocol.Store: "store", protocol.Delete: "delete", protocol.Arithmetic: "arithmetic",
		protocol.Inspect: "me", protocol.Flush: "flush_all", protocol.Noop: "noop", protocol.Version: "version",
		protocol.Quit: "quit", protocol.Stats: "stats", protocol.SASLList: "sasl_list", protocol.SASLAuth: "sasl_auth",
		protocol.Command: "other",
	}
	modeNames = [...]string{
		protocol.Set: "set", protocol.Add: "add", protocol.Replace: "replace", protocol.Append: "append", protocol.Prepend: "prepend",
	}
	statusNames = [...]string{
		cache.OK: "stored", cache.NotFound: "not_found", cache.NotStored: "not_stored", cache.Exists: "exists",
		cache.TooLarge: "too_large", cache.NoMemory: "no_memory",
	}
)

// logRequest shows a key, but never a value, nor a line that it does not know:
// either could be a password.
func (o *observer) logRequest(from *session, r *protocol.Request) {
	if o.verbosity.Load() < 2 {
		return
	}
	key := ""
	if r.Op <= protocol.Inspect {
		key = string(r.Key)
	}
	o.server.Log.Debug("request", "fd", from.conn.FD(), "op", opNames[r.Op], "key", key)
}

// command reports a command whose outcome is in the worker's item.
func (o *observer) command(s *session, r *protocol.Request, status cache.Status) {
	item := &s.worker.item
	o.logRequest(s, r)
	if o.detail.enabled.Load() {
		o.detail.record(r, status == cache.OK, o.server.Config.PrefixDelimiter)
	}
	if o.watchers.want(fetchers) {
		o.publishLookup(s, r, status)
	}
	switch {
	case r.Op == protocol.Store && o.watchers.want(mutations):
		name := modeNames[r.Mode]
		if r.Has(protocol.Compare) && (r.Mode == protocol.Set || r.Mode == protocol.Replace) {
			name = "cas"
		}
		ttl := max(s.worker.ttl(s.storeOp(r).Expiry), 0)
		o.watchers.publish(mutations, fmt.Appendf(s.worker.startLine("item_store", r.Key), " status=%s cmd=%s ttl=%d clsid=%d cfd=%d size=%d",
			statusNames[status], name, ttl, item.Class, s.conn.FD(), r.ValueLen))
	case r.Op == protocol.Delete && status == cache.OK && !r.Has(protocol.Invalidate) && o.watchers.want(deletions):
		name := "delete"
		if r.Dialect == protocol.Meta {
			name = "md"
		}
		o.watchers.publish(deletions, fmt.Appendf(s.worker.startLine("deleted", r.Key), " cmd=%s clsid=%d size=%d", name, item.Class, item.Len))
	}
}

// publishLookup reports the lookup that every command starts with.
func (o *observer) publishLookup(s *session, r *protocol.Request, status cache.Status) {
	item := &s.worker.item
	outcome, class, size := "not_found", 0, 0
	if item.Found && status != cache.NotFound {
		outcome, class, size = "found", int(item.Class), item.Len
	}
	line := append(append(s.worker.startLine("item_get", r.Key), " status="...), outcome...)
	line = strconv.AppendInt(append(line, " clsid="...), int64(class), 10)
	line = strconv.AppendInt(append(line, " cfd="...), int64(s.conn.FD()), 10)
	s.worker.line = strconv.AppendInt(append(line, " size="...), int64(size), 10)
	o.watchers.publish(fetchers, s.worker.line)
}

// startLine starts a watch line in the worker's scratch buffer.
func (w *worker) startLine(kind string, key []byte) []byte {
	line := append(append(w.line[:0], "type="...), kind...)
	return protocol.AppendEscaped(append(line, " key="...), key)
}

func (o *observer) evicted(it slabs.Item, now cache.Seconds) {
	o.watchers.publish(evictions, fmt.Appendf(protocol.AppendEscaped([]byte("type=eviction key="), it.Key()), " fetch=%s ttl=%d la=%d clsid=%d size=%d",
		yesNo(it.Flags().Has(slabs.ItemFetched)), ttlAt(it.Expiry(), now), it.Idle(now), it.QueueClass(), it.ValueLen()))
}

type closeReason uint8

const (
	closedNormally closeReason = iota
	closedByError
	closedIdle
	closedByShutdown
)

var closeReasons = [...]string{"normal", "error", "idle_timeout", "shutdown"}

func (o *observer) opened(s *session) {
	if o.verbosity.Load() > 0 {
		o.server.Log.Debug("connection opened", "fd", s.conn.FD(), "client", s.peerAddress())
	}
	if o.watchers.want(connEvents) {
		o.watchers.publish(connEvents, fmt.Appendf(nil, "type=conn_new %s cfd=%d", s.peer.watchFields(s), s.conn.FD()))
	}
}

func (o *observer) closed(s *session, err error) {
	reason := closeReasons[s.closeReason]
	if o.verbosity.Load() > 0 {
		o.server.Log.Debug("connection closed", "fd", s.conn.FD(), "reason", reason, "error", err)
	}
	if o.watchers.want(connEvents) {
		o.watchers.publish(connEvents, fmt.Appendf(nil, "type=conn_close %s reason=%s cfd=%d", s.peer.watchFields(s), reason, s.conn.FD()))
	}
}
