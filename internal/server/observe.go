package server

import (
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/slabs"
)

// updateObserved decides whether commands have an audience. Without one, all of
// this file costs a command one branch.
func (s *Server) updateObserved() {
	s.watchers.mu.Lock()
	defer s.watchers.mu.Unlock()
	s.observed.Store(s.watched(fetchers|mutations|deletions) || s.detail.enabled.Load() || s.verbosity.Load() > 1)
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
func (s *Server) logRequest(from *session, r *protocol.Request) {
	if s.verbosity.Load() < 2 {
		return
	}
	key := ""
	if r.Op <= protocol.Inspect {
		key = string(r.Key)
	}
	s.Log.Debug("request", "fd", from.conn.FD(), "op", opNames[r.Op], "key", key)
}

// observe tells the audience of a command whose outcome is in the worker's item.
func (s *session) observe(r *protocol.Request, status cache.Status) {
	server, item := s.worker.server, &s.worker.item
	server.logRequest(s, r)
	if server.detail.enabled.Load() {
		server.detail.record(r, status == cache.OK, server.Config.PrefixDelimiter)
	}
	if server.watched(fetchers) {
		s.publishLookup(r, status)
	}
	switch {
	case r.Op == protocol.Store && server.watched(mutations):
		name := modeNames[r.Mode]
		if r.Has(protocol.Compare) && (r.Mode == protocol.Set || r.Mode == protocol.Replace) {
			name = "cas"
		}
		ttl := max(s.worker.ttl(s.storeOp(r).Expiry), 0)
		server.publish(mutations, fmt.Appendf(s.startLine("item_store", r.Key), " status=%s cmd=%s ttl=%d clsid=%d cfd=%d size=%d",
			statusNames[status], name, ttl, item.Class, s.conn.FD(), r.ValueLen))
	case r.Op == protocol.Delete && status == cache.OK && !r.Has(protocol.Invalidate) && server.watched(deletions):
		name := "delete"
		if r.Dialect == protocol.Meta {
			name = "md"
		}
		server.publish(deletions, fmt.Appendf(s.startLine("deleted", r.Key), " cmd=%s clsid=%d size=%d", name, item.Class, item.Len))
	}
}

// publishLookup reports the lookup that every command starts with.
func (s *session) publishLookup(r *protocol.Request, status cache.Status) {
	item := &s.worker.item
	outcome, class, size := "not_found", 0, 0
	if item.Found && status != cache.NotFound {
		outcome, class, size = "found", int(item.Class), item.Len
	}
	line := append(append(s.startLine("item_get", r.Key), " status="...), outcome...)
	line = strconv.AppendInt(append(line, " clsid="...), int64(class), 10)
	line = strconv.AppendInt(append(line, " cfd="...), int64(s.conn.FD()), 10)
	s.worker.line = strconv.AppendInt(append(line, " size="...), int64(size), 10)
	s.worker.server.publish(fetchers, s.worker.line)
}

func (s *session) startLine(kind string, key []byte) []byte {
	line := append(append(s.worker.line[:0], "type="...), kind...)
	return protocol.AppendEscaped(append(line, " key="...), key)
}

func (s *Server) noteEviction(it slabs.Item, now cache.Seconds) {
	s.publish(evictions, fmt.Appendf(protocol.AppendEscaped([]byte("type=eviction key="), it.Key()), " fetch=%s ttl=%d la=%d clsid=%d size=%d",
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

// peerName asks the kernel only when somebody wants to know, and then remembers:
// the kernel forgets once the client has reset the connection.
func (s *session) peerName() unix.Sockaddr {
	if s.peer == nil {
		s.peer, _ = unix.Getpeername(s.conn.FD()) // It is only for show.
	}
	return s.peer
}

func (s *session) peerAddress() string {
	if s.listener.Spec.Transport == config.Unix {
		return s.listener.Address
	}
	return listen.Describe(s.listener.Spec.Transport, s.peerName())
}

func (s *session) describePeer() string {
	if s.listener.Spec.Transport == config.Unix {
		return "rip=unix rport=0 transport=local"
	}
	host, port := listen.HostPort(s.peerName())
	return fmt.Sprintf("rip=%s rport=%d transport=tcp", host, port)
}

func (s *Server) noteOpen(opened *session) {
	if s.verbosity.Load() > 0 {
		s.Log.Debug("connection opened", "fd", opened.conn.FD(), "client", opened.peerAddress())
	}
	if s.watched(connEvents) {
		s.publish(connEvents, fmt.Appendf(nil, "type=conn_new %s cfd=%d", opened.describePeer(), opened.conn.FD()))
	}
}

func (s *Server) noteClose(closed *session, err error) {
	reason := closeReasons[closed.closeReason]
	if s.verbosity.Load() > 0 {
		s.Log.Debug("connection closed", "fd", closed.conn.FD(), "reason", reason, "error", err)
	}
	if s.watched(connEvents) {
		s.publish(connEvents, fmt.Appendf(nil, "type=conn_close %s reason=%s cfd=%d", closed.describePeer(), reason, closed.conn.FD()))
	}
}
