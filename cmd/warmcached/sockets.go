package main

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/server/takeover"
)

func (a *app) socketOptions() listen.Options {
	return listen.Options{Backlog: a.config.Backlog, UnixMask: a.config.UnixMask}
}

func (a *app) bindSockets() error {
	cfg, options := &a.config, a.socketOptions()
	// Whoever can connect must find the pid file, and only the cache's holder may write that.
	options.BindOnly = cfg.PIDFile != ""
	if a.predecessor != nil {
		options.Inherited = a.predecessor.Sockets
	}
	needsCertificate := slices.ContainsFunc(cfg.Listeners, func(l config.Listener) bool {
		return cfg.TLS.Enabled && cfg.TLS.ClientAuth(l.TLS) == tls.RequireAndVerifyClientCert
	})
	for _, spec := range cfg.Listeners {
		if spec.Transport == config.UDP && needsCertificate {
			a.notices = append(a.notices, "UDP stays off on "+spec.Address()+": it would bypass the client certificates")
			continue
		}
		sockets, err := listen.Open(spec, options)
		a.sockets = append(a.sockets, sockets...)
		if err != nil {
			return err
		}
		if second, ok := cfg.IPv6Loopback(spec); ok {
			a.bindIfPossible(second, options)
		}
	}
	if cfg.MetricsAddr == "" {
		return nil
	}
	host, port, err := net.SplitHostPort(cfg.MetricsAddr)
	spec := config.Listener{Transport: config.TCP, Host: host}
	if err == nil {
		spec.Port, err = strconv.Atoi(port)
	}
	if err == nil {
		a.metricSockets, err = listen.Open(spec, options)
	}
	return err
}

// bindIfPossible is for an address that nobody asked for, so that it must not fail the start.
func (a *app) bindIfPossible(spec config.Listener, options listen.Options) {
	sockets, err := listen.Open(spec, options)
	a.sockets = append(a.sockets, sockets...)
	if err != nil && !listen.IsAbsent(err) {
		a.notices = append(a.notices, err.Error())
	}
}

func (a *app) checkTakeoverPath() error {
	if a.cachePath == "" || a.config.UnixSocket == "" {
		return nil
	}
	return takeover.CheckPath(a.cachePath, a.config.UnixSocket)
}

// startListening lets clients connect to the sockets that are only bound, and applies
// -a and -b to inherited ones. It follows the takeover, so that one that fails changes nothing.
func (a *app) startListening() error {
	for _, socket := range a.allSockets() {
		err := socket.Listen(a.socketOptions())
		if err != nil && a.predecessor == nil {
			return fmt.Errorf("cannot listen on %s: %w", socket.Address, err)
		}
		a.warn("cannot apply -a and -b to "+socket.Address, err)
	}
	return nil
}

func (a *app) allSockets() []*listen.Socket { return slices.Concat(a.sockets, a.metricSockets) }

func (a *app) closeSockets() {
	for _, socket := range a.allSockets() {
		socket.Close()
	}
}

// writePortFile lists the ports as memcached does, for test suites that ask for any.
func writePortFile(path string, sockets []*listen.Socket) error {
	var text []byte
	for _, socket := range sockets {
		family := "INET"
		if strings.Contains(socket.Address, "[") {
			family = "INET6"
		}
		if socket.Spec.Transport != config.Unix {
			text = fmt.Appendf(text, "%s %s: %d\n", strings.ToUpper(string(socket.Spec.Transport)), family, socket.Port)
		}
	}
	if err := os.WriteFile(path+".lck", text, 0o644); err != nil {
		return err
	}
	return os.Rename(path+".lck", path)
}
