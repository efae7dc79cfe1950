package main

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/config"
	"github.com/warmcached/warmcached/internal/listen"
	"github.com/warmcached/warmcached/internal/takeover"
)

func (a *app) socketOptions() listen.Options {
	return listen.Options{Backlog: a.config.Backlog, UnixMask: a.config.UnixMask}
}

func (a *app) listen() error {
	cfg, options := &a.config, a.socketOptions()
	if a.incumbent != nil {
		options.Inherited = a.incumbent.Sockets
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
		if a.sockets = append(a.sockets, sockets...); err != nil {
			return err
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

func (a *app) checkDoor() error {
	if a.cachePath == "" || a.config.UnixSocket == "" {
		return nil
	}
	return takeover.CheckPath(a.cachePath, a.config.UnixSocket)
}

// conformSockets applies -a and -b to inherited sockets. It follows the takeover,
// so that one that fails changes nothing.
func (a *app) conformSockets() {
	for _, socket := range a.allSockets() {
		a.warn("cannot apply -a and -b to "+socket.Address, socket.Conform(a.socketOptions()))
	}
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
