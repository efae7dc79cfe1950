// Warmcached is a memcached-compatible cache server that keeps its items across
// restarts, upgrades and crashes.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/warmcached/warmcached/internal/config"
	"github.com/warmcached/warmcached/internal/process"
)

// Exit codes.
const (
	exitFailure = 1
	exitUsage   = 64 // EX_USAGE, as memcached has it
)

func main() {
	cfg, err := config.Parse(os.Args[1:], os.Environ(), os.Stdout)
	if errors.Is(err, config.ErrPrinted) {
		return
	}
	exitOn(err, exitUsage)
	var daemon *process.Daemon
	if cfg.Daemon {
		var status int
		if daemon, status = process.Daemonize(); daemon == nil {
			os.Exit(status)
		}
	}
	exitOn(run(cfg, daemon), exitFailure)
}

func exitOn(err error, status int) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "warmcached:", err)
		os.Exit(status)
	}
}
