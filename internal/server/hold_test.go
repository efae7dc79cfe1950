package server

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/internal/store"
)

// stalledServer has the keys a and b in a checkpoint, on a disk that then stops syncing.
type stalledServer struct {
	*Server
	t       *testing.T
	outcome chan error // ends the stall
	stalled chan struct{}
}

func newStalledServer(t *testing.T, loop eventloop.Kind) *stalledServer {
	s := &stalledServer{t: t, outcome: make(chan error, 1), stalled: make(chan struct{})}
	d := disktest.New()
	opened, err := store.Open(t.Context(), store.Options{
		Role: store.Server, Cache: cache.Config{Size: 8 << 20}, PersistDir: "/saved", FS: d, Save: persist.Options{Checkpoint: time.Hour},
	})
	s.must(err)
	options := Options{
		Config: config.Config{Threads: 1, RequestsPerEvent: 20, MaxConns: 10}, Store: opened, Loop: loop,
		Log: slog.New(slog.DiscardHandler), LogLevel: new(slog.LevelVar), Clock: time.Now,
	}
	for _, transport := range []config.Transport{config.TCP, config.UDP} {
		sockets, err := listen.Open(config.Listener{Transport: transport, Host: "127.0.0.1", Protocol: config.ProtocolAuto}, listen.Options{Backlog: 10})
		s.must(errors.Join(err, sockets[0].Listen(listen.Options{Backlog: 10})))
		options.Sockets = append(options.Sockets, sockets[0])
	}
	s.Server = New(options)
	s.must(s.Start(nil))
	t.Cleanup(func() {
		close(s.outcome)
		for _, conn := range s.Stop() {
			conn.Close()
		}
		for _, socket := range s.Sockets {
			socket.Close()
		}
		s.must(opened.Release())
	})
	s.expect(s.send("tcp", "set a 0 0 1\r\n1\r\nset b 0 0 1\r\n2\r\n"), "STORED\r\nSTORED\r\n")
	s.must(opened.Saver().Checkpoint(t.Context()))
	var result atomic.Pointer[error]
	d.Intercept(func(op disktest.Op) error {
		if result.Load() == nil && op.Kind == disktest.OpSync {
			close(s.stalled)
			result.Store(new(<-s.outcome))
		}
		if err := result.Load(); err != nil {
			return *err
		}
		return nil
	})
	return s
}

func (s *stalledServer) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

const datagramHeader = "\x00\x01\x00\x00\x00\x01\x00\x00"

func (s *stalledServer) send(network, request string) net.Conn {
	socket := s.Sockets[0]
	if network == "udp" {
		socket, request = s.Sockets[1], datagramHeader+request
	}
	conn, err := net.Dial(network, fmt.Sprint("127.0.0.1:", socket.Port))
	s.must(err)
	s.t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, request)
	s.must(err)
	return conn
}

func (s *stalledServer) expect(conn net.Conn, want string) {
	s.t.Helper()
	s.must(conn.SetDeadline(time.Now().Add(30 * time.Second)))
	for got := make([]byte, 0, len(want)); len(got) < len(want); {
		n, err := conn.Read(got[len(got):cap(got)])
		got = got[:len(got)+n]
		if err != nil || !strings.HasPrefix(want, string(got)) {
			s.t.Fatalf("got %q (%v), want %q", got, err, want)
		}
	}
}

// expectHeld waits until so many commands on the key a have run, and a later one on
// another connection has been answered. None of the given connections may have an answer.
func (s *stalledServer) expectHeld(name string, count int, conns ...net.Conn) {
	s.t.Helper()
	<-s.stalled
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(time.Millisecond) {
		stats, _ := s.Stats(stat.General)
		if slices.ContainsFunc(stats, func(s stat.Stat) bool { return s.Name == name && s.Value == float64(count) }) {
			break
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("%s never came to %d", name, count)
		}
	}
	s.expect(s.send("tcp", "mg b s\r\n"), "HD s1\r\n")
	for i, conn := range conns {
		s.must(conn.SetDeadline(time.Now().Add(5 * time.Millisecond)))
		if _, err := conn.Read(make([]byte, 100)); !errors.Is(err, os.ErrDeadlineExceeded) {
			s.t.Fatalf("connection %d was answered before the sync: %v", i, err)
		}
	}
}

func onEveryLoop(t *testing.T, test func(*stalledServer)) {
	for _, name := range []string{"auto", "epoll", "goroutine"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			loop, err := eventloop.Choose(name)
			if err != nil {
				t.Skip(err)
			}
			test(newStalledServer(t, loop))
		})
	}
}

func TestAnswersWaitForTheJournal(t *testing.T) {
	onEveryLoop(t, func(s *stalledServer) {
		writer := s.send("tcp", "set a 0 0 1\r\n3\r\n"+strings.Repeat("mn\r\n", 50)+"quit\r\n")
		<-s.stalled
		quiet, reader := s.send("tcp", "touch a 0 noreply\r\nmn\r\n"), s.send("tcp", "get a b\r\n")
		datagram := s.send("udp", "get a\r\n")
		s.expectHeld("get_hits", 3, writer, quiet, reader, datagram)
		s.outcome <- nil
		s.expect(writer, "STORED\r\n"+strings.Repeat("MN\r\n", 50))
		s.expect(quiet, "MN\r\n")
		s.expect(reader, "VALUE a 0 1\r\n3\r\nVALUE b 0 1\r\n2\r\nEND\r\n")
		s.expect(datagram, datagramHeader+"VALUE a 0 1\r\n3\r\nEND\r\n")
	})
}

func TestFlushWaitsForTheDisk(t *testing.T) {
	onEveryLoop(t, func(s *stalledServer) {
		conn := s.send("tcp", "flush_all 1000\r\n")
		s.expectHeld("cmd_flush", 1, conn)
		s.outcome <- nil
		s.expect(conn, "OK\r\n")
	})
}

func TestDiskThatTakesNoWritesGivesErrors(t *testing.T) {
	onEveryLoop(t, func(s *stalledServer) {
		conn := s.send("tcp", "set a 0 0 1\r\n3\r\n")
		s.expectHeld("cmd_set", 3, conn)
		s.outcome <- syscall.EROFS
		s.expect(conn, diskRefusal+"\r\n")
		s.expect(s.send("tcp", "get a b\r\ndelete a\r\nset c 0 0 1\r\n4\r\nflush_all\r\n"),
			"VALUE b 0 1\r\n2\r\nEND\r\n"+diskRefusal+"\r\nSTORED\r\n"+diskRefusal+"\r\n")
	})
}

func TestHandoverPassesOnNoAnswerThatCouldBeUndone(t *testing.T) {
	onEveryLoop(t, func(s *stalledServer) {
		conn := s.send("tcp", "delete a\r\n")
		s.expectHeld("delete_hits", 1, conn)
		defer time.AfterFunc(20*time.Millisecond, func() { s.outcome <- syscall.EROFS }).Stop()
		s.must(s.Start(s.Stop()))
		s.expect(conn, diskRefusal+"\r\n")
	})
}
