package server

import (
	"context"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/server/eventloop"
)

func TestDeletePrefixWaitsForTheDisk(t *testing.T) {
	for outcome, want := range map[error]string{nil: "DELETED 1", syscall.EROFS: diskRefusal} {
		s := newStalledServer(t, anyLoop(t))
		conn := s.send("tcp", "delete_prefix a\r\n")
		s.expectHeld("curr_items", 1, conn)
		s.outcome <- outcome
		s.expect(conn, want+"\r\n")
	}
}

func TestDeletePrefixesBeyondTheBoundAreRefused(t *testing.T) {
	s := newStalledServer(t, anyLoop(t))
	s.prefixes.running.Add(maxPrefixDeletions - 1)
	last := s.send("tcp", "delete_prefix a\r\n")
	<-s.stalled
	s.expect(s.send("tcp", "delete_prefix b\r\n"), "SERVER_ERROR too many delete_prefix commands are waiting: try again\r\n")
	s.expectHeld("delete_prefix_refused", 1, last)
	quiet := s.send("tcp", "delete_prefix c noreply\r\nmn\r\n")
	for s.prefixes.running.Load() == maxPrefixDeletions && s.counts.of(prefixRefusals) == 1 {
		time.Sleep(time.Millisecond)
	}
	s.expectHeld("delete_prefix_refused", 1, last, quiet)
	s.outcome <- nil
	s.expect(last, "DELETED 1\r\n")
	s.expect(quiet, "MN\r\n")
	s.expect(s.send("udp", "delete_prefix b\r\n"), datagramHeader+"DELETED 1\r\n")
}

func TestDeletePrefixThatAStopCutsShortRunsAgain(t *testing.T) {
	s := newStalledServer(t, anyLoop(t))
	conn := s.send("tcp", "delete_prefix a\r\nget a\r\n")
	s.expectHeld("curr_items", 1, conn)
	context.AfterFunc(s.prefixes.ctx, func() { s.outcome <- nil })
	s.must(s.Start(s.Stop()))
	s.expect(conn, "DELETED 0\r\nEND\r\n")
}

func anyLoop(t *testing.T) eventloop.Kind {
	loop, err := eventloop.Choose("auto")
	if err != nil {
		t.Fatal(err)
	}
	return loop
}
