package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/takeover"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// upgradeVariable marks a successor that the server itself has started. If that
// server has been stopped since, the successor must not bring the service back.
const upgradeVariable = "_WARMCACHED_UPGRADE"

// A takeover waits so long for a load, and then for the disks. The successor waits a minute in all.
const (
	loadWait = 30 * time.Second
	diskWait = 10 * time.Second
)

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

// upgrade starts the program now at our path, to take over from us.
func (a *app) upgrade(program string) {
	if a.takeovers == nil {
		a.log.Error("cannot upgrade in place: that needs a cache file, with a socket beside it")
		return
	}
	args := slices.Clone(os.Args[1:])
	if end := slices.Index(args, "--"); end >= 0 { // No flag counts after it.
		args = args[:end]
	}
	if !slices.Contains(args, "--takeover") {
		args = append(args, "--takeover")
	}
	cmd := exec.Command(program, args...)
	// Its reason for failing belongs in the log: after -d, standard error leads nowhere.
	cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdout, a.log.file, append(os.Environ(), upgradeVariable+"=1")
	a.log.Info("starting a successor", "program", program)
	go func() {
		if err := cmd.Run(); err != nil {
			a.log.Error("the successor failed, so this server carries on", "error", err)
		}
	}()
}

func (a *app) protection() takeover.Protection {
	protection := takeover.Protection{Login: a.options.Passwords != nil}
	for _, socket := range a.sockets.clients {
		if socket.Spec.TLS != certs.NoTLS {
			protection.TLS = append(protection.TLS, socket.Name)
		}
		if a.config.TLS.ClientAuth(socket.Spec.TLS) == tls.RequireAndVerifyClientCert {
			protection.Certificates = append(protection.Certificates, socket.Name)
		}
	}
	return protection
}

func (a *app) listenForSuccessors() {
	file := a.store.Cache().File()
	if file.Path() == "" {
		return
	}
	var err error
	a.takeovers, err = takeover.Listen(file.Path(), takeover.Offer{
		Sockets: a.sockets.all(), Protection: a.protection(), Certs: a.options.Certs,
		// Version 0.1.0 takes for granted that every page of a running server has storage.
		Prepare: file.WaitAllocated,
	}, a.log.Logger)
	a.log.warnIf("this server cannot be taken over", err)
}

func (a *app) successors() <-chan *takeover.Successor {
	if a.takeovers == nil {
		return nil
	}
	return a.takeovers.Ready
}

// handOver reports whether this process is done. If not, it serves on.
func (a *app) handOver(successor *takeover.Successor, signals <-chan os.Signal) (done bool, err error) {
	if err := a.store.PrepareHandOver(loadWait, diskWait); err != nil {
		a.log.Error("the takeover is given up, so this server carries on", "error", err)
		successor.Refuse(err)
		return false, nil
	}
	a.metrics.Stop()
	conns := a.server.Stop()
	paused := time.Now()
	if err := successor.Hand(conns, a.store.HandOver()); err != nil {
		a.log.Error("the takeover failed, so this server carries on", "error", err)
		a.store.TakeBack()
		a.metrics.Start()
		return false, a.server.Start(conns)
	}
	a.takeovers.Detach()
	// A supervisor that sees this process end must already know of the next, however long that takes.
	outcome := make(chan error, 1)
	go func() { outcome <- successor.Wait() }()
	for {
		select {
		case err := <-outcome:
			if err != nil {
				a.log.Error("the takeover failed, so this server carries on with new connections", "error", err)
				return false, a.resume(conns)
			}
			a.log.Info("handed over", "to", successor.PID, "connections", len(conns), "took", time.Since(paused).Round(10*time.Microsecond))
			return true, nil
		case received := <-signals:
			if received != syscall.SIGHUP && received != unix.SIGUSR2 {
				a.log.Warn("stopped during a takeover, so the cache is left to the successor", "successor", successor.PID)
				return true, nil
			}
		}
	}
}

// resume serves again after a successor that had the lock has failed. It may have
// changed the file and read from the connections, so only the sockets carry over.
func (a *app) resume(conns []server.Connection) (err error) {
	for _, conn := range conns {
		conn.Close()
	}
	a.store, err = a.store.Reopen(context.Background())
	if err == nil {
		err = a.serve(nil, nil)
	}
	if err != nil {
		return fmt.Errorf("cannot carry on after the takeover failed: %w", err)
	}
	return nil
}
