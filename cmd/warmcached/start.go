package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/auth"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/takeover"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/internal/sys/process"
)

// otherFiles covers what a successor has yet to open, apart from its loops: the takeover socket,
// the pid file and the metrics' listeners.
const otherFiles = 8

// starter builds an app, step by step.
type starter struct {
	ctx context.Context // its end calls off a wait, or a takeover that is still preparing
	app *app

	storeOptions store.Options
	predecessor  *takeover.Predecessor // nil outside a takeover
	inherited    []server.Connection
}

// start does first all that can fail for a mistake in the flags, and only then touches the cache.
func start(ctx context.Context, cfg config.Config, shutdown func()) (*app, error) {
	s, err := newStarter(ctx, cfg, shutdown)
	if err != nil {
		return nil, err
	}
	err = inOrder(s.prepare, s.openStore, func() error { return s.app.serve(s.inherited, s.predecessor) })
	if err != nil {
		s.abort()
		return nil, withRemedy(err)
	}
	return s.app, nil
}

func newStarter(ctx context.Context, cfg config.Config, shutdown func()) (*starter, error) {
	log, err := openLog(&cfg)
	if err != nil {
		return nil, err
	}
	a := &app{config: &cfg, log: log, sockets: newSockets(&cfg, log)}
	a.options = server.Options{Config: cfg, Cores: runtime.NumCPU(), Log: log.Logger, LogLevel: log.level, Clock: time.Now, Shutdown: shutdown}
	return &starter{ctx: ctx, app: a}, nil
}

// prepare takes the steps before the cache is opened. --check-config takes them too, so a step
// that changes anything outside this process must have a dry run.
func (s *starter) prepare() error {
	return inOrder(
		s.loadSecrets, // While we may still be root.
		s.prepareProcess,
		s.chooseLoop, // Under the limits of the user that we have become.
		s.nameCache,
		s.dialPredecessor,
		s.bindSockets,
	)
}

func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (s *starter) loadSecrets() (err error) {
	cfg, options := s.app.config, &s.app.options
	if path := cmp.Or(cfg.AuthFile, cfg.SASLFile); path != "" {
		options.Passwords, err = auth.Load(path)
	}
	if err == nil && cfg.TLS.Enabled {
		options.Certs, err = certs.Load(cfg.TLS, time.Now)
	}
	return err
}

func (s *starter) prepareProcess() error {
	cfg := s.app.config
	// Each loop keeps one of the runtime's processors even between requests, so all else needs its own.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 2) + cfg.Threads)
	notices, err := process.Prepare(process.Options{User: cfg.User, MaxConns: cfg.MaxConns, CoreDumps: cfg.CoreDumps, LockMemory: cfg.LockMemory})
	s.app.log.notice(notices...)
	return err
}

func (s *starter) chooseLoop() (err error) {
	s.app.options.Loop, err = eventloop.Choose(string(s.app.config.EventLoop))
	return err
}

func (s *starter) nameCache() (err error) {
	s.storeOptions, err = storeOptions(s.app.config, s.app.log)
	fault.Handle(func() { exitForFault(s.app.log.Logger, s.storeOptions.Cache.Path) })
	return err
}

func (s *starter) dialPredecessor() (err error) {
	if cfg := s.app.config; !cfg.Takeover && !cfg.CheckConfig || s.storeOptions.Ephemeral {
		return nil
	}
	s.predecessor, err = takeover.Dial(s.storeOptions.Cache.Path)
	if err == nil {
		s.app.options.Certs.InheritTicketKeys(s.predecessor.TicketKeys)
	}
	if errors.Is(err, takeover.ErrNoServer) && os.Getenv(upgradeVariable) == "" {
		return nil
	}
	return err
}

func (s *starter) bindSockets() error {
	a, path := s.app, s.storeOptions.Cache.Path
	awaitStop := func() bool { return store.AwaitStop(s.ctx, s.storeOptions) }
	awaitStop() // An ephemeral server has closed its sockets a moment before it is done.
	if err := a.sockets.bind(s.predecessor, awaitStop); err != nil {
		return err
	}
	if !s.storeOptions.Ephemeral && a.config.UnixSocket != "" {
		if err := takeover.CheckPath(path, a.config.UnixSocket); err != nil {
			return err
		}
	}
	if s.predecessor == nil {
		return nil
	}
	return s.predecessor.CheckProtection(a.protection(), a.sockets.names())
}

func (s *starter) openStore() error {
	a := s.app
	if s.predecessor != nil {
		return s.inheritStore()
	}
	locked, err := store.Lock(s.ctx, s.storeOptions)
	if err != nil {
		return err
	}
	// Nothing is refused from here on, so clients may queue. But whoever can connect must find
	// the pid file, and that waits until the cache is open.
	if a.config.PIDFile == "" {
		if err := a.sockets.listen(false); err != nil {
			return errors.Join(err, locked.Release())
		}
	}
	a.store, err = locked.Open(s.ctx)
	if err == nil && a.store.WhyNoFile() != nil {
		a.log.notice(noFileNotice(a.config, a.store.WhyNoFile().Error()+"; `warmctl list` shows the default cache files, and `warmctl prune` removes unused ones"))
	}
	return err
}

func (s *starter) inheritStore() error {
	cfg := s.app.config
	standby, err := store.OpenStandby(s.storeOptions)
	if err != nil {
		return err
	}
	process.ReserveFiles(cfg.MaxConns)
	if s.ctx.Err() != nil { // Taking over only to stop would end the service.
		return errors.Join(fmt.Errorf("stopped before taking over, so process %d carries on", s.predecessor.PID), standby.Abandon())
	}
	conns, lock, err := s.predecessor.Claim(cfg.Threads*eventloop.Descriptors + otherFiles)
	if err != nil {
		return errors.Join(err, standby.Abandon())
	}
	s.inherited = conns
	s.app.store, err = standby.Inherit(lock)
	return err
}

// abort undoes a start that failed. During a takeover the sockets are still the old server's
// too, so their paths stay.
func (s *starter) abort() {
	switch {
	case s.predecessor == nil:
		s.app.sockets.close()
	case s.app.config.CheckConfig:
		s.predecessor.EndDryRun()
	default:
		s.predecessor.Close()
	}
}
