package server

import (
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

const (
	sweepInterval = time.Second
	// A client has stalled if it holds memory and moves fewer bytes than this in
	// so many seconds. That costs it its connection only while memory is short.
	stallBytes   = 32 << 10
	stallSeconds = 2
)

// stall is when a session last made progress, and its counts then.
type stall struct {
	since   cache.Seconds
	moved   int64
	keysLen int // A long get of missing keys gets on without moving a byte.
}

func (s *Server) sweepForever() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.quit:
			return
		case <-ticker.C:
			s.Sweep()
		}
	}
}

// Sweep closes the connections that are idle for too long, that were refused, or
// that have stalled while memory is short. The server calls it every second.
func (s *Server) Sweep() {
	shortOfCache, shortOfBuffers := s.Cache.Pins.UnderPressure(), s.meter.Buffered.Load() > s.meter.BufferLimit/2
	store := s.Cache.Flash.Store()
	shortOfReads := store != nil && store.ShortOfMemory()
	idleLimit := cache.Seconds(s.Config.IdleTimeout / time.Second)
	s.eachSession(func(c *session) {
		now := c.worker.cache.Time().Now
		holdsCache, holdsBuffers := c.holdsCache(), c.conn.Held() > 0 && c.phase != waiting
		holdsReads := c.reads.Holding()
		stalled := c.stalled(now, holdsCache || holdsBuffers || holdsReads)
		switch {
		case c.phase == refusing && now-c.lastActive > stallSeconds:
		case stalled && (holdsCache && shortOfCache || holdsBuffers && shortOfBuffers || holdsReads && shortOfReads):
			c.closeReason = closedByError
			s.counts.add(stallKicks, 1)
		case idleLimit > 0 && now-c.lastActive > idleLimit && c.phase != watching && c.phase != waiting && (stalled || !holdsBuffers):
			c.closeReason = closedIdle
			s.counts.add(idleKicks, 1)
		default:
			return
		}
		c.conn.Kick()
	})
}

func (s *session) holdsCache() bool {
	return len(s.pins) > 0 || s.held != nil && s.held.upload.Held() > 0
}

func (s *session) stalled(now cache.Seconds, holding bool) bool {
	current := stall{since: now, moved: s.conn.Moved()}
	if s.phase == fetching {
		current.keysLen = s.held.keysLen
	}
	if !holding || s.stall.since == 0 || current.moved-s.stall.moved >= stallBytes || current.keysLen != s.stall.keysLen {
		s.stall = current
	}
	return now-s.stall.since >= stallSeconds
}

// eachSession visits the sessions, each under its worker's lock.
func (s *Server) eachSession(visit func(*session)) {
	for _, w := range s.workers {
		w.cache.Inspect(func() {
			for session := range w.sessions {
				visit(session)
			}
		})
	}
}
