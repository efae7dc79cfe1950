package main

import (
	"errors"
	"os"

	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/metrics"
	"github.com/warmcached/warmcached/internal/server/takeover"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/sys/process"
)

// app is the parts of a running process. Only the main goroutine uses it.
type app struct {
	config  *config.Config
	options server.Options // all but the store and the sockets
	log     *logger
	sockets *sockets

	store     *store.Store
	server    *server.Server
	metrics   *metrics.Endpoint
	takeovers *takeover.Listener // nil without a memory file
}

// serve starts serving the open store. Predecessor is nil outside a takeover. After an error the
// store is released.
func (a *app) serve(inherited []server.Connection, predecessor *takeover.Predecessor) error {
	tuneCache(a.store, a.config)
	options := a.options
	options.Store, options.Sockets = a.store, a.sockets.clients
	a.server = server.New(options)
	if a.config.PIDFile != "" {
		a.log.warnIf("cannot write the pid file", process.WritePIDFile(a.config.PIDFile))
	}
	err := a.sockets.listen(predecessor != nil)
	if err == nil {
		err = a.server.Start(inherited)
	}
	if err != nil {
		a.removePIDFile()
		return errors.Join(err, a.store.Release())
	}
	a.announce(predecessor)
	return nil
}

// announce does what can wait until clients are being served.
func (a *app) announce(predecessor *takeover.Predecessor) {
	cfg, file := a.config, a.store.Cache().File()
	a.metrics = metrics.New(a.server, a.sockets.metrics, a.log.Logger)
	a.metrics.Start()
	a.listenForSuccessors()
	if cfg.PortFile != "" {
		a.log.warnIf("cannot write the port file", writePortFile(cfg.PortFile, a.sockets.clients))
	}
	a.log.warnIf("cannot notify systemd", process.NotifyReady())
	if predecessor != nil {
		predecessor.Confirm()
	}
	if cfg.LockMemory {
		a.log.warnIf("cannot lock memory", process.LockMemory(file.LockMemory))
	}
	a.logStart()
	if cfg.Verbosity > 1 {
		printClasses(os.Stderr, a.store.Cache().Classes())
	}
}

func (a *app) reload() {
	a.log.warnIf("cannot notify systemd", process.NotifyReloading())
	a.server.Reload()
	a.log.warnIf("cannot notify systemd", process.NotifyReady())
}

func (a *app) stop(cause os.Signal) error {
	a.log.warnIf("cannot notify systemd", process.NotifyStopping())
	if a.takeovers != nil {
		a.takeovers.Close()
	}
	finishSave := beginStop(a.store, a.log)
	a.metrics.Stop()
	for _, conn := range a.server.Stop() {
		conn.Close()
	}
	a.sockets.close()
	finishSave()
	if err := a.store.Close(); err != nil {
		return err
	}
	a.removePIDFile()
	a.log.Info("stopped", "signal", cause.String())
	return nil
}

func (a *app) removePIDFile() {
	if a.config.PIDFile != "" {
		a.log.warnIf("cannot remove the pid file", process.RemovePIDFile(a.config.PIDFile))
	}
}
