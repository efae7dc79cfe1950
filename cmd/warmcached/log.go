package main

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/version"
	"github.com/warmcached/warmcached/slabs"
)

func (a *app) openLog() (err error) {
	a.logFile, err = openLogFile(a.config.LogFile)
	if err != nil {
		return fmt.Errorf("cannot open the log: %w", err)
	}
	options := &slog.HandlerOptions{Level: a.options.LogLevel}
	if a.config.LogFormat == config.LogJSON {
		a.log = slog.New(slog.NewJSONHandler(a.logFile, options))
	} else {
		a.log = slog.New(slog.NewTextHandler(a.logFile, options))
	}
	return nil
}

// openLogFile falls back on standard error if that is the same file, as it is after
// SIGUSR2: the first server may have opened it as root, before -u.
func openLogFile(path string) (*os.File, error) {
	if path == "" {
		return os.Stderr, nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err == nil || !isStderr(path) {
		return file, err
	}
	fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, 0) // -d will close the original.
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

func isStderr(path string) bool {
	named, namedErr := os.Stat(path)
	open, openErr := os.Stderr.Stat()
	return namedErr == nil && openErr == nil && os.SameFile(named, open)
}

// warn logs a failure that the server can run on after.
func (a *app) warn(what string, err error) { warn(a.log, what, err) }

func warn(log *slog.Logger, what string, err error) {
	if err != nil {
		log.Warn(what, "error", err)
	}
}

func (a *app) logStart() {
	for _, notice := range a.notices {
		a.log.Warn(notice)
	}
	a.notices = nil
	start := a.server.Origin()
	a.log.Info("cache opened", "start", start.Kind, "reason", start.Reason, "detail", start.Detail,
		"items", a.cache.Inherited(), "downtime_seconds", int64(start.Downtime.Seconds()),
		"file", cmp.Or(a.cache.Path(), "none"), "mb", a.cache.Size()>>20)
	if kept := a.keptLayout(); kept != "" {
		a.log.Info("kept the file's settings, since no flag gives them", "flags", kept)
	}
	if len(a.metricSockets) > 0 {
		a.log.Info("serving metrics", "on", addresses(a.metricSockets))
	}
	a.log.Info("listening", "on", addresses(a.sockets), "event_loop", a.server.Loop, "version", version.Release, "pid", os.Getpid())
}

// keptLayout returns, as flags, what the cache has from its file and would not have by default.
func (a *app) keptLayout() string {
	cfg, super := &a.config, a.cache.File().Superblock()
	var flags []string
	if cfg.MemoryBytes == 0 && a.cache.Size() != cache.DefaultSize {
		flags = append(flags, fmt.Sprint("-m ", a.cache.Size()>>20))
	}
	if cfg.MaxItemBytes == 0 && a.cache.MaxValueLen() != cache.DefaultMaxValueLen {
		flags = append(flags, fmt.Sprint("-I ", a.cache.MaxValueLen()))
	}
	if cfg.GrowthFactor == 0 && super.Factor != 0 {
		flags = append(flags, fmt.Sprint("-f ", super.Factor))
	}
	if cfg.MinItemSpace == 0 && super.MinSpace != 0 {
		flags = append(flags, fmt.Sprint("-n ", super.MinSpace))
	}
	if super.Factor == 0 && super.MinSpace == 0 && super.ChunkSizes != slabs.ChunkSizes(0, 0) {
		flags = append(flags, "-f and -n") // Version 0.1.0 stored only the classes that they gave.
	}
	return strings.Join(flags, " ")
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
