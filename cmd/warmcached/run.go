package main

import (
	"context"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/config"
	"github.com/warmcached/warmcached/internal/process"
	"github.com/warmcached/warmcached/internal/takeover"
)

// upgradeVariable marks a successor that the server itself has started. If that
// server has been stopped since, the successor must not bring the service back.
const upgradeVariable = "_WARMCACHED_UPGRADE"

// run serves until a signal ends it or a successor has taken over.
func run(cfg config.Config, daemon *process.Daemon) error {
	// A signal during start-up waits here, so that it too ends in a clean stop.
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // A log that nobody reads is no reason to stop serving.
	program := ownPath()

	ctx, release := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT, syscall.SIGUSR1)
	defer release()
	app, err := start(ctx, cfg, func() {
		select {
		case signals <- syscall.SIGTERM:
		default:
		}
	})
	if err != nil {
		return err
	}
	app.warn("cannot tell the process that started this one", daemon.Ready(cfg.Verbosity > 0))
	for {
		select {
		case successor := <-app.successors():
			if handed, err := app.handOver(successor); handed || err != nil {
				return err
			}
		case received := <-signals:
			switch received {
			case syscall.SIGHUP:
				app.reload()
			case syscall.SIGUSR2:
				app.upgrade(program)
			default:
				return app.stop(received)
			}
		}
	}
}

// ownPath is the path that the program was started by, with its links unresolved:
// an upgrade may change where they lead.
func ownPath() string {
	path, err := exec.LookPath(os.Args[0])
	if err != nil {
		path, _ = os.Executable()
	}
	path, _ = filepath.Abs(path)
	return path
}

func (a *app) successors() <-chan *takeover.Successor {
	if a.door == nil {
		return nil
	}
	return a.door.Ready
}

func (a *app) reload() {
	a.warn("cannot notify systemd", process.NotifyReloading())
	a.server.Reload()
	a.warn("cannot notify systemd", process.NotifyReady())
}

// upgrade starts the program now at our path, to take over from us.
func (a *app) upgrade(program string) {
	if a.door == nil {
		a.log.Error("cannot upgrade in place: that needs a cache file, with a socket beside it")
		return
	}
	args := os.Args[1:]
	if !slices.Contains(args, "--takeover") {
		args = append(slices.Clone(args), "--takeover")
	}
	cmd := exec.Command(program, args...)
	// Its reason for failing belongs in the log: after -d, standard error leads nowhere.
	cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdout, a.logFile, append(os.Environ(), upgradeVariable+"=1")
	a.log.Info("starting a successor", "program", program)
	go func() {
		if err := cmd.Run(); err != nil {
			a.log.Error("the successor failed, so this server carries on", "error", err)
		}
	}()
}

// handOver reports whether the successor has the cache now. If not, we serve on.
func (a *app) handOver(successor *takeover.Successor) (bool, error) {
	a.metrics.Stop()
	conns := a.server.Stop()
	paused := time.Now()
	if err := successor.Hand(conns, a.cache.LockHandle()); err != nil {
		a.log.Error("the takeover failed, so this server carries on", "error", err)
		a.metrics.Start()
		return false, a.server.Start(conns)
	}
	a.door.Leave()
	a.log.Info("handed over", "to", successor.PID, "connections", len(conns), "took", time.Since(paused).Round(10*time.Microsecond))
	return true, nil
}

func (a *app) stop(cause os.Signal) error {
	a.warn("cannot notify systemd", process.NotifyStopping())
	if a.door != nil {
		a.door.Close()
	}
	a.metrics.Stop()
	for _, conn := range a.server.Stop() {
		conn.Close()
	}
	a.closeSockets()
	if err := a.cache.Close(); err != nil {
		return err
	}
	if a.config.PIDFile != "" {
		a.warn("cannot remove the pid file", process.RemovePIDFile(a.config.PIDFile))
	}
	a.log.Info("stopped", "signal", cause.String())
	return nil
}
