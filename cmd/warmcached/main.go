// Warmcached is a memcached-compatible cache server that keeps its items across
// restarts, upgrades and crashes.
package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/internal/sys/process"
)

// Exit codes.
const (
	exitFailure = 1
	exitUsage   = 64 // EX_USAGE, as memcached has it
	exitInUse   = 75 // EX_TEMPFAIL, only from --check-config
)

func main() {
	cfg, err := config.Parse(arguments(), os.Environ(), os.Stdout)
	if errors.Is(err, config.ErrPrinted) {
		return
	}
	exitOn(err, exitUsage, cfg.LogFormat)
	if cfg.CheckConfig {
		err := checkConfig(cfg, os.Stdout)
		if errors.Is(err, errInUse) {
			exitOn(err, exitInUse, cfg.LogFormat)
		}
		exitOn(err, exitFailure, cfg.LogFormat)
		return
	}
	var daemon *process.Daemon
	if cfg.Daemon {
		var status int
		daemon, status = process.Daemonize()
		if daemon == nil {
			os.Exit(status)
		}
	}
	fault.Guard(func() { exitOn(run(cfg, daemon), exitFailure, cfg.LogFormat) })
}

// arguments returns the command line, after the word "memcached" if the program was
// started by that name.
func arguments() []string {
	args := os.Args[1:]
	if filepath.Base(os.Args[0]) == config.MemcachedName && slices.Index(args, config.MemcachedName) != 0 {
		return append([]string{config.MemcachedName}, args...)
	}
	return args
}

func exitOn(err error, status int, format config.LogFormat) {
	if err == nil {
		return
	}
	if format == config.LogJSON {
		slog.New(slog.NewJSONHandler(os.Stderr, nil)).Error("cannot run", "error", err)
	} else {
		fmt.Fprintln(os.Stderr, "warmcached:", err)
	}
	os.Exit(status)
}
