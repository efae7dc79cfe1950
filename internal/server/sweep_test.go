package server

import (
	"testing"
	"time"
)

// awaitSessions returns once so many sessions pass a test.
func (s *stalledServer) awaitSessions(count int, passes func(*session) bool) {
	s.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(time.Millisecond) {
		n := 0
		s.eachSession(func(c *session) {
			if passes(c) {
				n++
			}
		})
		if n == count {
			return
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("%d sessions, want %d", n, count)
		}
	}
}

func hasLeft(c *session) bool { return c.state == awaitingSync && c.conn.HungUp() }

func (s *stalledServer) sweepLater() {
	s.eachSession(func(c *session) { c.lastActive -= stallSeconds })
	sweeper{s.Server}.sweep()
}

func TestClientThatLeftDuringASyncHasItsCommandsRun(t *testing.T) {
	onEveryLoop(t, func(s *stalledServer) {
		conn := s.send("tcp", "delete a\r\n")
		s.awaitSessions(1, func(c *session) bool { return c.state == awaitingSync })
		_, err := conn.Write([]byte("stats\r\nstats\r\nstats\r\ndelete b noreply\r\n"))
		s.must(err)
		s.must(conn.Close())
		s.awaitSessions(1, hasLeft)
		s.sweepLater() // There are slots to spare.
		s.outcome <- nil
		s.awaitSessions(1, func(*session) bool { return true })
		s.expect(s.send("tcp", "get a b\r\n"), "END\r\n")
	})
}

func TestClientsThatLeftCannotKeepAllSlots(t *testing.T) {
	onEveryLoop(t, func(s *stalledServer) {
		staying := s.send("tcp", "delete a\r\n")
		<-s.stalled
		left := s.Config.MaxConns - 2
		for range left {
			s.must(s.send("tcp", "get a\r\n").Close())
		}
		s.awaitSessions(left, hasLeft)
		s.sweepLater()
		s.awaitSessions(0, hasLeft)
		s.outcome <- nil
		s.expect(staying, "DELETED\r\n")
	})
}
