package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strings"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/sys/unix"
	"github.com/warmcached/warmcached/internal/version"
	"github.com/warmcached/warmcached/slabs"
)

// logger is the server's log.
type logger struct {
	*slog.Logger
	level   *slog.LevelVar
	file    *os.File // standard error without --logfile
	notices []string // held back until the start has succeeded
}

func openLog(cfg *config.Config) (*logger, error) {
	file, err := openLogFile(cfg.LogFile, cfg.CheckConfig)
	if err != nil {
		return nil, fmt.Errorf("cannot open the log: %w", err)
	}
	l := &logger{level: new(slog.LevelVar), file: file, notices: cfg.Notices}
	options := &slog.HandlerOptions{Level: l.level}
	if cfg.LogFormat == config.LogJSON {
		l.Logger = slog.New(slog.NewJSONHandler(file, options))
	} else {
		l.Logger = slog.New(slog.NewTextHandler(file, options))
	}
	return l, nil
}

// openLogFile falls back on standard error if that is the same file, as it is after
// SIGUSR2: the first server may have opened it as root, before -u. A dry run logs to standard error.
func openLogFile(path string, dryRun bool) (*os.File, error) {
	if path == "" {
		return os.Stderr, nil
	}
	if dryRun {
		return os.Stderr, checkLogFile(path)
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

func checkLogFile(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		return file.Close()
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = unix.CheckCreate(path)
	}
	if errors.Is(err, fs.ErrExist) || isStderr(path) { // The first is a link to a file that opening would create.
		return nil
	}
	return err
}

func isStderr(path string) bool {
	named, namedErr := os.Stat(path)
	open, openErr := os.Stderr.Stat()
	return namedErr == nil && openErr == nil && os.SameFile(named, open)
}

// warnIf logs a failure that the server can run on after.
func (l *logger) warnIf(what string, err error) {
	if err != nil {
		l.Warn(what, "error", err)
	}
}

func (l *logger) notice(notices ...string) { l.notices = append(l.notices, notices...) }

func (l *logger) flushNotices() {
	for _, notice := range l.notices {
		l.Warn(notice)
	}
	l.notices = nil
}

func (a *app) logStart() {
	a.log.flushNotices()
	start, c := a.store.Origin(), a.store.Cache()
	a.log.Info("cache opened", "start", start.Kind, "reason", start.Reason, "detail", start.Detail,
		"items", a.store.ItemsAtStart(), "downtime_seconds", int64(start.Downtime.Seconds()),
		"file", cmp.Or(c.Path(), "none"), "mb", c.Size()>>20)
	if kept := keptLayout(a.config, c); kept != "" {
		a.log.Info("kept the file's settings, since no flag gives them", "flags", kept)
	}
	if len(a.sockets.metrics) > 0 {
		a.log.Info("serving metrics", "on", addresses(a.sockets.metrics))
	}
	a.log.Info("listening", "on", addresses(a.sockets.clients), "event_loop", a.server.Loop, "version", version.Release, "commit", version.Commit(), "pid", os.Getpid())
}

// keptLayout returns, as flags, what the cache has from its file and would not have by default.
func keptLayout(cfg *config.Config, c *cache.Cache) string {
	super := c.File().Superblock()
	var flags []string
	if cfg.MemoryBytes == 0 && c.Size() != cache.DefaultSize {
		flags = append(flags, fmt.Sprint("-m ", c.Size()>>20))
	}
	if cfg.MaxItemBytes == 0 && c.MaxValueLen() != cache.DefaultMaxValueLen {
		flags = append(flags, fmt.Sprint("-I ", c.MaxValueLen()))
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
