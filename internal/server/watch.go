package server

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
)

// topics is a set of kinds of watch lines.
type topics uint32

const (
	fetchers topics = 1 << iota
	mutations
	evictions
	deletions
	connEvents
)

var topicNames = map[string]topics{
	"fetchers": fetchers, "mutations": mutations, "evictions": evictions, "deletions": deletions, "connevents": connEvents,
}

const maxWatchers = 20

// watchers is the connections that have asked for a running log.
type watchers struct {
	wanted atomic.Uint32 // the topics of all of them

	mu     sync.Mutex
	list   []*watcher
	lastID uint64
}

// watcher's buffer is guarded by the lock of the watchers.
type watcher struct {
	conn    *eventloop.Conn
	topics  topics
	buffer  []byte
	lines   uint64
	skipped uint64
}

func (s *session) watch(args []string) string {
	if s.worker.server.Config.DisableWatch || s.listener.Spec.Transport == config.UDP {
		return "CLIENT_ERROR watch commands not allowed"
	}
	var wanted topics
	for _, name := range args {
		if topicNames[name] == 0 {
			return lineError
		}
		wanted |= topicNames[name]
	}
	if !s.startWatching(max(wanted, fetchers)) {
		return "WATCHER_TOO_MANY log watcher limit reached"
	}
	return lineOK
}

func (s *session) startWatching(wanted topics) (ok bool) {
	s.worker.server.changeWatchers(func(list []*watcher) []*watcher {
		ok = len(list) < maxWatchers
		if !ok {
			return list
		}
		s.phase, s.watcher = watching, &watcher{conn: s.conn, topics: wanted}
		return append(list, s.watcher)
	})
	return ok
}

func (s *Server) unwatch(gone *watcher) {
	s.changeWatchers(func(list []*watcher) []*watcher {
		return slices.DeleteFunc(list, func(w *watcher) bool { return w == gone })
	})
}

func (s *Server) changeWatchers(change func([]*watcher) []*watcher) {
	ws := &s.watchers
	ws.mu.Lock()
	ws.list = change(ws.list)
	var wanted topics
	for _, w := range ws.list {
		wanted |= w.topics
	}
	ws.wanted.Store(uint32(wanted))
	if wanted&evictions != 0 {
		s.Cache.Room.Observe(s.noteEviction)
	} else {
		s.Cache.Room.Observe(nil)
	}
	ws.mu.Unlock()
	s.updateObserved()
}

func (s *Server) watched(topic topics) bool { return topics(s.watchers.wanted.Load())&topic != 0 }

// publish gives a line to the watchers of a topic. One whose buffer is full loses
// the line, and is told later how many it lost.
func (s *Server) publish(topic topics, text []byte) {
	ws, now := &s.watchers, s.Clock()
	s.counts.add(watchLinesWritten, 1)
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.lastID++
	for _, w := range ws.list {
		if w.topics&topic == 0 {
			continue
		}
		if len(w.buffer) > 0 && len(w.buffer)+len(text) > s.Config.WatcherBufferBytes {
			w.skipped++
			s.counts.add(watchLinesSkipped, 1)
			continue
		}
		w.reportSkipped()
		w.buffer = strconv.AppendInt(append(w.buffer, "ts="...), now.Unix(), 10)
		w.buffer = now.AppendFormat(w.buffer, ".000000")
		w.buffer = strconv.AppendUint(append(w.buffer, " gid="...), ws.lastID, 10)
		w.buffer = append(append(append(w.buffer, ' '), text...), '\n')
		w.lines++
		w.conn.Wake()
	}
}

// reportSkipped ends the buffer with the count of the lines lost since its last, if any.
func (w *watcher) reportSkipped() {
	if w.skipped > 0 {
		w.buffer, w.skipped = fmt.Appendf(w.buffer, "skipped=%d\n", w.skipped), 0
	}
}

// resumeWatch sends the lines that have gathered. A watcher's input is ignored.
func (s *session) resumeWatch() {
	server, w := s.worker.server, s.watcher
	s.conn.Consume(len(s.conn.Input()))
	if s.conn.Full() {
		s.conn.Yield()
		return
	}
	server.watchers.mu.Lock()
	defer server.watchers.mu.Unlock()
	w.reportSkipped() // There may be no further line to bring the news.
	s.conn.Out = append(s.conn.Out, w.buffer...)
	server.counts.add(watchLinesSent, w.lines)
	w.buffer, w.lines = w.buffer[:0], 0
}

func (ws *watchers) count() int {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return len(ws.list)
}
