package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/server/takeover"
)

// sockets is what the server listens on.
type sockets struct {
	config  *config.Config
	log     *logger
	options listen.Options

	clients, metrics []*listen.Socket

	inUse error // for --check-config: the first address that another process has
}

func newSockets(cfg *config.Config, log *logger) *sockets {
	return &sockets{config: cfg, log: log, options: listen.Options{Backlog: cfg.Backlog, UnixMask: cfg.UnixMask, DryRun: cfg.CheckConfig}}
}

// bind takes the addresses, but keeps clients out until listen: the start may still be refused.
// AwaitHolder is [listen.Options.AwaitHolder].
func (s *sockets) bind(predecessor *takeover.Predecessor, awaitHolder func() bool) error {
	cfg, options := s.config, s.options
	options.BindOnly, options.AwaitHolder = true, awaitHolder
	if predecessor != nil {
		options.Inherited = predecessor.Sockets
	}
	needsCertificate := slices.ContainsFunc(cfg.Listeners, func(l config.Listener) bool {
		return cfg.TLS.Enabled && cfg.TLS.ClientAuth(l.TLS) == tls.RequireAndVerifyClientCert
	})
	for _, spec := range cfg.Listeners {
		if spec.Transport == config.UDP && needsCertificate {
			s.log.notice("UDP stays off on " + spec.Address() + ": it would bypass the client certificates")
			continue
		}
		opened, err := s.open(spec, options)
		s.clients = append(s.clients, opened...)
		if err != nil {
			return err
		}
		if second, ok := cfg.IPv6Loopback(spec); ok {
			s.bindIfPossible(second, options)
		}
	}
	if err := s.bindMetrics(options); err != nil {
		return err
	}
	return listen.CheckOverlap(s.all())
}

func (s *sockets) bindMetrics(options listen.Options) error {
	if s.config.MetricsAddr == "" {
		return nil
	}
	host, port, err := net.SplitHostPort(s.config.MetricsAddr)
	spec := config.Listener{Transport: config.TCP, Host: host}
	if err == nil {
		spec.Port, err = strconv.Atoi(port)
	}
	if err == nil {
		s.metrics, err = s.open(spec, options)
	}
	return err
}

// open lets the dry run of a start go on past an address that is taken, to check the rest.
func (s *sockets) open(spec config.Listener, options listen.Options) ([]*listen.Socket, error) {
	opened, err := listen.Open(spec, options)
	if options.DryRun && options.Inherited == nil && errors.Is(err, syscall.EADDRINUSE) {
		s.inUse = cmp.Or(s.inUse, err)
		return opened, nil
	}
	return opened, err
}

// bindIfPossible is for an address that nobody asked for, so that it must not fail the start.
func (s *sockets) bindIfPossible(spec config.Listener, options listen.Options) {
	opened, err := listen.Open(spec, options)
	s.clients = append(s.clients, opened...)
	if err != nil && !listen.IsAbsent(err) {
		s.log.notice(err.Error())
	}
}

// listen lets clients connect. After a takeover it applies -a and -b to the inherited sockets,
// and goes on if it cannot.
func (s *sockets) listen(inherited bool) error {
	for _, socket := range s.all() {
		err := socket.Listen(s.options)
		if err != nil && !inherited {
			return fmt.Errorf("cannot listen on %s: %w", socket.Address, err)
		}
		s.log.warnIf("cannot apply -a and -b to "+socket.Address, err)
	}
	return nil
}

func (s *sockets) all() []*listen.Socket { return slices.Concat(s.clients, s.metrics) }

func (s *sockets) names() (names []string) {
	for _, socket := range s.clients {
		names = append(names, socket.Name)
	}
	return names
}

func (s *sockets) close() {
	for _, socket := range s.all() {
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
