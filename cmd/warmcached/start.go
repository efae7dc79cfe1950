package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"runtime"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/auth"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/server/metrics"
	"github.com/warmcached/warmcached/internal/server/takeover"
	"github.com/warmcached/warmcached/internal/sys/process"
)

// app is a server and all that stands around it.
type app struct {
	config    config.Config
	options   server.Options // all but the cache and the sockets
	log       *slog.Logger
	logFile   *os.File // standard error without --logfile
	notices   []string // held back until the start has succeeded
	cachePath string   // empty for no file

	predecessor   *takeover.Predecessor // during a takeover
	sockets       []*listen.Socket
	metricSockets []*listen.Socket
	cache         *cache.Cache
	disks         disks
	server        *server.Server
	metrics       *metrics.Endpoint
	takeovers     *takeover.Listener
}

// start does first all that can fail for a mistake in the flags, and only then
// touches the cache file. The end of ctx calls off a takeover that is still preparing.
func start(ctx context.Context, cfg config.Config, shutdown func()) (*app, error) {
	a := &app{config: cfg, notices: cfg.Notices}
	a.options = server.Options{Config: cfg, LogLevel: new(slog.LevelVar), Clock: time.Now, Shutdown: shutdown}
	var inherited []server.Connection
	for _, step := range []func() error{
		a.openLog,
		a.loadSecrets, // While we may still be root.
		a.prepareProcess,
		a.chooseLoop, // Under the limits of the user that we have become.
		a.findCacheFile,
		a.checkMemory,
		a.dialPredecessor,
		a.bindSockets,
		a.checkTakeoverPath,
		a.checkProtection,
		a.openDisks,
		func() (err error) { inherited, err = a.openCache(ctx); return err },
		func() error { return a.serve(inherited) },
	} {
		if err := step(); err != nil {
			a.abort()
			return nil, err
		}
	}
	return a, nil
}

func (a *app) loadSecrets() (err error) {
	if path := cmp.Or(a.config.AuthFile, a.config.SASLFile); path != "" {
		a.options.Passwords, err = auth.Load(path)
	}
	if err == nil && a.config.TLS.Enabled {
		a.options.Certs, err = certs.Load(a.config.TLS, time.Now)
	}
	return err
}

func (a *app) prepareProcess() error {
	cfg := &a.config
	// Each loop keeps one of the runtime's processors even between requests, so all else needs its own.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 2) + cfg.Threads)
	notices, err := process.Prepare(process.Options{User: cfg.User, MaxConns: cfg.MaxConns, CoreDumps: cfg.CoreDumps, LockMemory: cfg.LockMemory})
	a.notices = append(a.notices, notices...)
	return err
}

func (a *app) chooseLoop() (err error) {
	a.options.Loop, err = eventloop.Choose(string(a.config.EventLoop))
	return err
}

func (a *app) openDisks() error {
	a.disks = disks{config: &a.config, log: a.log, cachePath: &a.cachePath}
	err := a.disks.open(a.predecessor != nil)
	if err == nil && a.disks.persist != nil && a.config.MemoryBytes == 0 {
		err = a.checkMemory() // Again, for a size that only the persist folder has.
	}
	return err
}

// abort undoes a start that failed. During a takeover the sockets are still the
// old server's too, so their paths stay.
func (a *app) abort() {
	if a.predecessor != nil {
		a.predecessor.Close()
	} else {
		a.closeSockets()
	}
}

// serve starts serving the open cache. After an error the cache is closed.
func (a *app) serve(inherited []server.Connection) error {
	a.tuneCache()
	options := a.options
	options.Cache, options.Sockets, options.Log = a.cache, a.sockets, a.log
	a.server = server.New(options)
	if a.config.PIDFile != "" {
		a.warn("cannot write the pid file", process.WritePIDFile(a.config.PIDFile))
	}
	err := a.startListening()
	if err != nil {
		a.disks.removeUnloadedFile(a.cache.Start().Kind)
	} else {
		a.server.Persist = a.disks.attach(a.cache, (*persist.Store).Attach)
		err = a.server.Start(inherited)
	}
	if err != nil {
		a.disks.release((*persist.Store).Abandon)
		a.removePIDFile()
		return errors.Join(err, a.cache.Close())
	}
	a.announce()
	return nil
}

// announce does what can wait until clients are being served.
func (a *app) announce() {
	cfg := &a.config
	a.metrics = metrics.New(a.server, a.metricSockets, a.log)
	a.metrics.Start()
	a.listenForSuccessors()
	if cfg.PortFile != "" {
		a.warn("cannot write the port file", writePortFile(cfg.PortFile, a.sockets))
	}
	a.warn("cannot notify systemd", process.NotifyReady())
	if a.predecessor != nil {
		a.predecessor.Confirm()
		a.predecessor = nil
	}
	if cfg.LockMemory {
		a.warn("cannot lock memory", process.LockMemory(a.cache.File().LockMemory))
	}
	a.logStart()
	if cfg.Verbosity > 1 {
		printClasses(os.Stderr, a.cache.Classes())
	}
	file := a.cache.File()
	go func() { a.warn("the cache can use only a part of its file", file.WaitAllocated()) }()
}

func (a *app) removePIDFile() {
	if a.config.PIDFile != "" {
		a.warn("cannot remove the pid file", process.RemovePIDFile(a.config.PIDFile))
	}
}
