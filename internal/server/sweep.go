package server

import (
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

const (
	// A client has stalled if it holds memory and moves fewer bytes than this in
	// so many seconds. Its connection is closed only while that memory is short.
	stallBytes   = 32 << 10
	stallSeconds = 2
)

// sweeper closes the connections that are idle for too long, that were refused, or
// that have stalled while memory or connection slots are short.
type sweeper struct{ server *Server }

func (sw sweeper) sweep() {
	server := sw.server
	short, idleLimit := sw.shortMemory(), cache.Seconds(server.Config.IdleTimeout/time.Second)
	shortOfSlots, abandoned := server.counts.open.Load()*10 >= int64(server.Config.MaxConns)*9, 0
	server.eachSession(func(s *session) {
		now, activity, held := s.worker.cache.Time().Now, s.activity(), heldMemory(s)
		idle, stalled := now-s.lastActive, s.progress.stalled(s, now, held != 0)
		mayIdle := activity == watching || s.waitsForServer() || held&bufferMemory != 0 && !stalled
		switch {
		case activity == refusing && idle > stallSeconds:
		case stalled && held&short != 0:
			s.closeReason = closedByError
			server.counts.add(stallKicks, 1)
		case shortOfSlots && s.waitsForServer() && idle >= stallSeconds && s.conn.HungUp():
			s.closeReason = closedByError
			server.counts.add(stallKicks, 1)
			abandoned++
		case idleLimit > 0 && idle > idleLimit && !mayIdle:
			s.closeReason = closedIdle
			server.counts.add(idleKicks, 1)
		default:
			return
		}
		s.conn.Kick()
	})
	if abandoned > 0 {
		server.Log.Warn("connections are near -c, so commands that were waiting were dropped for clients that have left", "connections", abandoned)
	}
}

// memoryKinds is a set of the kinds of memory that a session can hold between turns.
type memoryKinds uint8

const (
	cacheMemory  memoryKinds = 1 << iota // pinned values and uploads
	bufferMemory                         // the connection's input and output
	flashMemory                          // values that were read from flash
)

// shortMemory returns the kinds of memory that the server is short of.
func (sw sweeper) shortMemory() (short memoryKinds) {
	server := sw.server
	pressure := server.Cache.Pressure()
	if pressure.Pins {
		short |= cacheMemory
	}
	if server.meter.Buffered.Load() > server.meter.BufferLimit/2 {
		short |= bufferMemory
	}
	if pressure.FlashReads {
		short |= flashMemory
	}
	return short
}

func heldMemory(s *session) (held memoryKinds) {
	if len(s.pins) > 0 || s.upload != nil && s.upload.value.Held() > 0 {
		held |= cacheMemory
	}
	if s.conn.Held() > 0 && s.activity() != awaitingTask {
		held |= bufferMemory
	}
	if s.reads.Holding() {
		held |= flashMemory
	}
	return held
}

// progress is when a session last made progress, and its counts then.
type progress struct {
	since   cache.Seconds
	moved   int64
	keysLen int // A long get of missing keys makes progress without moving a byte.
}

// stalled notes any progress, and reports whether there has been none for stallSeconds.
func (p *progress) stalled(s *session, now cache.Seconds, holdsMemory bool) bool {
	current := progress{since: now, moved: s.conn.Moved()}
	if s.activity() == gettingKeys {
		current.keysLen = s.multiGet.keysLen
	}
	if !holdsMemory || p.since == 0 || current.moved-p.moved >= stallBytes || current.keysLen != p.keysLen {
		*p = current
	}
	return now-p.since >= stallSeconds
}
