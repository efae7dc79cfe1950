package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"runtime"
	"time"

	"github.com/warmcached/warmcached/internal/auth"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/certs"
	"github.com/warmcached/warmcached/internal/config"
	"github.com/warmcached/warmcached/internal/eventloop"
	"github.com/warmcached/warmcached/internal/listen"
	"github.com/warmcached/warmcached/internal/metrics"
	"github.com/warmcached/warmcached/internal/process"
	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/takeover"
)

// app is a server and all that stands around it.
type app struct {
	config    config.Config
	log       *slog.Logger
	logFile   *os.File // standard error without --logfile
	notices   []string // held back until the start has succeeded
	cachePath string   // empty for no file

	incumbent     *takeover.Incumbent // during a takeover
	sockets       []*listen.Socket
	metricSockets []*listen.Socket
	cache         *cache.Cache
	server        *server.Server
	metrics       *metrics.Endpoint
	door          *takeover.Door
}

// start does first all that can fail for a mistake in the flags, and only then
// touches the cache file. The end of ctx calls off a takeover that is still preparing.
func start(ctx context.Context, cfg config.Config, shutdown func()) (*app, error) {
	a := &app{config: cfg, notices: cfg.Notices}
	options := server.Options{Config: cfg, LogLevel: new(slog.LevelVar), Clock: time.Now, Shutdown: shutdown}
	var inherited []server.Connection
	for _, step := range []func() error{
		func() error { return a.openLog(options.LogLevel) },
		func() error { return loadSecrets(&options) }, // While we may still be root.
		func() (err error) { options.Loop, err = eventloop.Choose(string(cfg.EventLoop)); return err },
		a.prepareProcess,
		a.findCacheFile,
		a.knock,
		a.listen,
		a.checkDoor,
		func() (err error) { inherited, err = a.openCache(ctx); return err },
	} {
		if err := step(); err != nil {
			a.abort()
			return nil, err
		}
	}
	options.Cache, options.Sockets, options.Log = a.cache, a.sockets, a.log
	a.server = server.New(options)
	if err := a.server.Start(inherited); err != nil {
		a.abort()
		return nil, errors.Join(err, a.cache.Close())
	}
	a.announce(options.Loop)
	return a, nil
}

func loadSecrets(options *server.Options) (err error) {
	cfg := &options.Config
	if path := cmp.Or(cfg.AuthFile, cfg.SASLFile); path != "" {
		options.Passwords, err = auth.Load(path)
	}
	if err == nil && cfg.TLS.Enabled {
		options.Certs, err = certs.Load(cfg.TLS, time.Now)
	}
	return err
}

func (a *app) prepareProcess() error {
	cfg := &a.config
	// Each loop keeps a thread to itself, and must not hold up accepting or the crawler.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), cfg.Threads+2))
	notices, err := process.Prepare(process.Options{User: cfg.User, MaxConns: cfg.MaxConns, CoreDumps: cfg.CoreDumps, LockMemory: cfg.LockMemory})
	a.notices = append(a.notices, notices...)
	return err
}

func (a *app) knock() (err error) {
	if !a.config.Takeover || a.cachePath == "" {
		return nil
	}
	a.incumbent, err = takeover.Knock(a.cachePath)
	if errors.Is(err, takeover.ErrNoServer) && os.Getenv(upgradeVariable) == "" {
		return nil
	}
	return err
}

// abort undoes a start that failed. During a takeover the sockets are still the
// old server's too, so their paths stay.
func (a *app) abort() {
	if a.incumbent != nil {
		a.incumbent.Dismiss()
	} else {
		a.closeSockets()
	}
}

// announce does what can wait until clients are being served.
func (a *app) announce(loop eventloop.Kind) {
	cfg := &a.config
	if a.incumbent != nil {
		a.conformSockets()
	}
	a.metrics = metrics.New(a.server, a.metricSockets, a.log)
	a.metrics.Start()
	if a.cache.Path() != "" {
		var err error
		a.door, err = takeover.Open(a.cache.Path(), a.allSockets(), a.log)
		a.warn("this server cannot be taken over", err)
	}
	if cfg.PIDFile != "" {
		a.warn("cannot write the pid file", process.WritePIDFile(cfg.PIDFile))
	}
	if cfg.PortFile != "" {
		a.warn("cannot write the port file", writePortFile(cfg.PortFile, a.sockets))
	}
	a.warn("cannot notify systemd", process.NotifyReady())
	if a.incumbent != nil {
		a.incumbent.Dismiss()
	}
	a.logStart(loop)
	if cfg.Verbosity > 1 {
		printClasses(os.Stderr, a.cache.Classes())
	}
	if cfg.LockMemory {
		a.warn("cannot lock memory", process.LockMemory())
	}
}
