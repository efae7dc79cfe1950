package main

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/warmcached/warmcached/internal/config"
	"github.com/warmcached/warmcached/internal/eventloop"
	"github.com/warmcached/warmcached/internal/listen"
	"github.com/warmcached/warmcached/internal/version"
	"github.com/warmcached/warmcached/slabs"
)

func newLogger(cfg config.Config, level slog.Leveler) (*slog.Logger, error) {
	out := os.Stderr
	if cfg.LogFile != "" {
		var err error
		if out, err = os.OpenFile(cfg.LogFile, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640); err != nil {
			return nil, fmt.Errorf("cannot open the log: %w", err)
		}
	}
	options := &slog.HandlerOptions{Level: level}
	if cfg.LogFormat == config.LogJSON {
		return slog.New(slog.NewJSONHandler(out, options)), nil
	}
	return slog.New(slog.NewTextHandler(out, options)), nil
}

// warn logs a failure that the server can run on after.
func (a *app) warn(what string, err error) {
	if err != nil {
		a.log.Warn(what, "error", err)
	}
}

func (a *app) logStart(loop eventloop.Kind) {
	for _, notice := range a.notices {
		a.log.Warn(notice)
	}
	start := a.cache.Start()
	a.log.Info("cache opened", "start", start.Kind, "reason", start.Reason, "detail", start.Detail,
		"items", a.cache.Inherited(), "downtime_seconds", int64(start.Downtime.Seconds()),
		"file", cmp.Or(a.cache.Path(), "none"), "mb", a.cache.Size()>>20)
	if len(a.metricSockets) > 0 {
		a.log.Info("serving metrics", "on", addresses(a.metricSockets))
	}
	a.log.Info("listening", "on", addresses(a.sockets), "event_loop", loop, "version", version.Release, "pid", os.Getpid())
}

func addresses(sockets []*listen.Socket) string {
	var list []string
	for _, socket := range sockets {
		list = append(list, socket.Address)
	}
	return strings.Join(list, ",")
}

// printClasses writes the table in memcached's form, which people's scripts read.
func printClasses(out io.Writer, classes *slabs.Classes) {
	for class := range classes.All {
		fmt.Fprintf(out, "slab class %3d: chunk size %9d perslab %7d\n", class, classes.Size(class), classes.PerPage(class))
	}
}
