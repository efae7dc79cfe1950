package server

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/server/eventloop"
)

// topics is a set of kinds of watch lines. Takeovers pass it on, so a bit keeps its meaning.
type topics uint32

const (
	fetchers topics = 1 << iota
	mutations
	evictions
	deletions
	connEvents
	sysEvents
)

var topicNames = map[string]topics{
	"fetchers": fetchers, "mutations": mutations, "evictions": evictions, "deletions": deletions,
	"connevents": connEvents, "sysevents": sysEvents,
}

const maxWatchers = 20

// watchCommand makes the session a watcher, and returns the answer.
func watchCommand(s *session, args []string) string {
	if s.worker.server.Config.DisableWatch || s.isDatagram() {
		return "CLIENT_ERROR watch commands not allowed"
	}
	var wanted topics
	for _, name := range args {
		if topicNames[name] == 0 {
			return lineError
		}
		wanted |= topicNames[name]
	}
	if !startWatching(s, max(wanted, fetchers)) {
		return "WATCHER_TOO_MANY log watcher limit reached"
	}
	return lineOK
}

// startWatching reports false if there are too many watchers.
func startWatching(s *session, wanted topics) bool {
	s.watcher = s.worker.server.observer.watch(s.conn, wanted)
	if s.watcher == nil {
		return false
	}
	s.state = watching
	return true
}

// watchers is the connections that have asked for log lines with the watch command.
type watchers struct {
	bufferBytes int // the most that one of them may have waiting
	clock       func() time.Time
	counts      *counts
	wanted      atomic.Uint32 // the topics of all of them

	mu     sync.Mutex // also guards each watcher's buffer and counts
	list   []*watcher
	lastID uint64
}

// add returns nil if there are too many.
func (ws *watchers) add(conn *eventloop.Conn, wanted topics) *watcher {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if len(ws.list) == maxWatchers {
		return nil
	}
	w := &watcher{all: ws, conn: conn, topics: wanted}
	ws.list = append(ws.list, w)
	ws.wanted.Or(uint32(wanted))
	return w
}

func (ws *watchers) remove(gone *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.list = slices.DeleteFunc(ws.list, func(w *watcher) bool { return w == gone })
	var wanted topics
	for _, w := range ws.list {
		wanted |= w.topics
	}
	ws.wanted.Store(uint32(wanted))
}

func (ws *watchers) count() int {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	return len(ws.list)
}

// want reports whether any watcher has asked for one of the topics.
func (ws *watchers) want(some topics) bool { return topics(ws.wanted.Load())&some != 0 }

// publish gives a line to the watchers of a topic. One whose buffer is full loses
// the line, and is told later how many it lost.
func (ws *watchers) publish(topic topics, text []byte) {
	now := ws.clock()
	ws.counts.add(watchLinesWritten, 1)
	ws.mu.Lock()
	defer ws.mu.Unlock()
	ws.lastID++
	for _, w := range ws.list {
		if w.topics&topic == 0 {
			continue
		}
		if len(w.buffer) > 0 && len(w.buffer)+len(text) > ws.bufferBytes {
			w.skipped++
			ws.counts.add(watchLinesSkipped, 1)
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

// watcher is one watching session's lines that have not been sent yet.
type watcher struct {
	all    *watchers
	conn   *eventloop.Conn
	topics topics

	buffer  []byte
	lines   uint64 // in the buffer
	skipped uint64 // lost since the buffer's last line
}

// resume sends the lines that have gathered. A watcher's input is ignored.
func (w *watcher) resume(s *session) {
	s.conn.Consume(len(s.conn.Input()))
	if s.conn.Full() {
		s.conn.Yield()
		return
	}
	s.conn.Out = w.moveLines(s.conn.Out)
}

// moveLines empties the buffer onto the end of dst.
func (w *watcher) moveLines(dst []byte) []byte {
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	w.reportSkipped() // No further line may come to report them.
	dst = append(dst, w.buffer...)
	w.all.counts.add(watchLinesSent, w.lines)
	w.buffer, w.lines = w.buffer[:0], 0
	return dst
}

// reportSkipped ends the buffer with the count of the lines lost since its last, if any.
func (w *watcher) reportSkipped() {
	if w.skipped > 0 {
		w.buffer, w.skipped = fmt.Appendf(w.buffer, "skipped=%d\n", w.skipped), 0
	}
}
