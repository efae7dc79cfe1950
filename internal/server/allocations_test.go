package server

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/store"
)

func TestCommandsAllocateNothing(t *testing.T) {
	const runs = 20
	clock := func() time.Time { return time.Unix(1_800_000_000, 0) }
	c, err := store.Open(t.Context(), store.Options{Role: store.Server, Cache: cache.Config{Size: 8 << 20, Clock: clock}})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	s := New(Options{
		Config: config.Config{Threads: 1, RequestsPerEvent: 1}, Store: c,
		Log: slog.New(slog.DiscardHandler), LogLevel: new(slog.LevelVar), Clock: clock,
	})
	w, l := s.workers[0], &listener{Socket: &listen.Socket{Spec: config.Listener{Transport: config.UDP, Protocol: config.ProtocolAuto}}}
	binaryGet := "\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01" + strings.Repeat("\x00", 12) + "k"
	for _, exchange := range [][2]string{
		{"set k 0 0 5\r\nhello\r\n", "STORED"},
		{"get k\r\n", "hello"},
		{"get k missing" + strings.Repeat(" k", 100) + "\r\n", "hello\r\nEND"},
		{"ms aw== 5 b T30\r\nworld\r\n", "HD"},
		{"mg k c t v\r\n", "world"},
		{binaryGet, "world"},
	} {
		// A turn is one request, and AllocsPerRun makes one more call than it counts.
		conn := eventloop.NewConn(-1, &s.meter, []byte(strings.Repeat(exchange[0], runs+1)), make([]byte, 0, 4096))
		w.cache.Enter()
		w.newSession(l, conn)
		w.cache.Leave()
		conns := []*eventloop.Conn{conn}
		allocations := testing.AllocsPerRun(runs, func() {
			conn.Out = conn.Out[:0]
			w.Serve(conns)
		})
		if allocations != 0 || len(conn.Input()) != 0 || !bytes.Contains(conn.Out, []byte(exchange[1])) {
			t.Errorf("%.30q: %v allocations, %d bytes left, and the answer %.60q", exchange[0], allocations, len(conn.Input()), conn.Out)
		}
	}
}
