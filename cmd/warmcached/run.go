package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/sys/process"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// run serves until a signal ends it or a successor has taken over.
func run(cfg config.Config, daemon *process.Daemon) error {
	// A signal during start-up waits here, so that it too ends in a clean stop.
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, unix.SIGUSR1, unix.SIGUSR2, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE) // A log that nobody reads is no reason to stop serving.
	program, readyPipe := ownPath(), process.TakeReadyPipe()

	ctx, release := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT, unix.SIGUSR1)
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
	readyPipe.Ready()
	app.log.warnIf("cannot tell the process that started this one", daemon.Ready(cfg.Verbosity > 0))
	for {
		select {
		case successor := <-app.successors():
			if done, err := app.handOver(successor, signals); done || err != nil {
				return err
			}
		case received := <-signals:
			switch received {
			case syscall.SIGHUP:
				app.reload()
			case unix.SIGUSR2:
				app.upgrade(program)
			default:
				return app.stop(received)
			}
		}
	}
}
