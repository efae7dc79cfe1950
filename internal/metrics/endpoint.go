// Package metrics serves Prometheus metrics and health checks over HTTP.
package metrics

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/warmcached/warmcached/internal/listen"
	"github.com/warmcached/warmcached/internal/server"
)

// Source gives groups of stats, as [server.Server.Stats] does.
type Source interface {
	Stats(group string) ([]server.Stat, bool)
}

// Endpoint serves /metrics, /healthz and /readyz on some sockets, or on none.
type Endpoint struct {
	source  Source
	sockets []*listen.Socket
	log     *slog.Logger
	http    *http.Server
}

// New returns an endpoint that does nothing until Start.
func New(source Source, sockets []*listen.Socket, log *slog.Logger) *Endpoint {
	return &Endpoint{source: source, sockets: sockets, log: log}
}

// Handler returns the routes.
func Handler(source Source) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source}, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	// Stats wait for every worker and every shard, so an answer shows that none is stuck.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		source.Stats("")
		fmt.Fprintln(w, "ok")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if read(source, "")["accepting_conns"] != "1" {
			http.Error(w, "not accepting connections", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

func read(source Source, group string) map[string]string {
	stats, _ := source.Stats(group)
	values := make(map[string]string, len(stats))
	for _, stat := range stats {
		values[stat.Name] = stat.Value
	}
	return values
}

// Start serves until Stop. It can follow Stop.
func (e *Endpoint) Start() {
	if len(e.sockets) == 0 {
		return
	}
	server := &http.Server{Handler: Handler(e.source), ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute}
	e.http = server
	for _, socket := range e.sockets {
		listener, err := net.FileListener(socket.File) // A duplicate: the socket outlasts Stop.
		go func() {
			if err == nil {
				err = server.Serve(listener)
			}
			if !errors.Is(err, http.ErrServerClosed) {
				e.log.Error("cannot serve metrics", "on", socket.Address, "error", err)
			}
		}()
	}
}

// Stop closes the endpoint's connections, giving requests a moment to finish.
func (e *Endpoint) Stop() {
	if e.http == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if e.http.Shutdown(ctx) != nil {
		_ = e.http.Close()
	}
}
