// Package metrics serves Prometheus metrics and health checks over HTTP.
package metrics

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/internal/sys/fault"
)

// maxScrapes bounds the scrapes that can pile up behind a slow server.
const maxScrapes = 8

// Source is the server.
type Source interface {
	Stats(group stat.Group) ([]stat.Stat, bool)
	// Health answers only if no worker and no shard is stuck.
	Health() (accepting, loading bool)
}

// Endpoint serves /metrics, /healthz and /readyz on some sockets, or on none.
type Endpoint struct {
	source  Source
	sockets []*listen.Socket
	log     *slog.Logger
	stop    func() // nil unless it is serving
}

// New returns an endpoint that does nothing until Start.
func New(source Source, sockets []*listen.Socket, log *slog.Logger) *Endpoint {
	return &Endpoint{source: source, sockets: sockets, log: log}
}

// Handler returns the routes.
func Handler(source Source) http.Handler {
	mux, scrapes := http.NewServeMux(), make(chan struct{}, maxScrapes)
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		select {
		case scrapes <- struct{}{}:
			defer func() { <-scrapes }()
		default:
			http.Error(w, "too many scrapes at once", http.StatusServiceUnavailable)
			return
		}
		p := page{}
		p.addStats(source)
		p.addRuntime()
		p.addProcess()
		w.Header().Set("Content-Type", contentType)
		p.writeTo(w)
	})
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		source.Health()
		fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		switch accepting, loading := source.Health(); {
		case !accepting:
			http.Error(w, "not accepting connections", http.StatusServiceUnavailable)
		case loading:
			http.Error(w, "loading the saved cache", http.StatusServiceUnavailable)
		default:
			fmt.Fprintln(w, "ok")
		}
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fault.Guard(func() { mux.ServeHTTP(w, r) }) })
}

// Start serves until Stop. It can follow Stop.
func (e *Endpoint) Start() {
	if len(e.sockets) == 0 {
		return
	}
	var busy sync.WaitGroup // listeners and connections
	server := &http.Server{
		Handler: Handler(e.source), ErrorLog: slog.NewLogLogger(e.log.Handler(), slog.LevelDebug),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute,
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				busy.Add(1)
			case http.StateClosed:
				busy.Done()
			}
		},
	}
	var listeners []net.Listener
	for _, socket := range e.sockets {
		listener, err := socket.Listener() // A duplicate: the socket outlasts Stop.
		if err != nil {
			e.logFailure(socket, err)
			continue
		}
		listeners = append(listeners, listener)
		busy.Go(func() { e.logFailure(socket, server.Serve(listener)) })
	}
	e.stop = func() { drain(server, listeners, &busy) }
}

func (e *Endpoint) logFailure(socket *listen.Socket, err error) {
	if !errors.Is(err, net.ErrClosed) && !errors.Is(err, http.ErrServerClosed) {
		e.log.Error("cannot serve metrics", "on", socket.Address, "error", err)
	}
}

// Stop closes the endpoint's connections, giving requests a moment to finish.
func (e *Endpoint) Stop() {
	if e.stop != nil {
		e.stop()
		e.stop = nil
	}
}

// drain stands in for [http.Server.Shutdown], which drops a request that it has
// accepted and not yet read: a health check would fail for a takeover.
func drain(server *http.Server, listeners []net.Listener, busy *sync.WaitGroup) {
	for _, listener := range listeners {
		_ = listener.Close()
	}
	server.SetKeepAlivesEnabled(false)
	cutOff := time.AfterFunc(time.Second, func() { _ = server.Close() })
	defer cutOff.Stop()
	busy.Wait()
}
