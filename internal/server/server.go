// Package server turns connections into commands on the cache: sessions,
// authentication, stats, dumps and watchers.
//
// A worker is a cache worker, an event loop and the sessions on it. The cache
// worker's lock guards the sessions too: the loop holds it while it serves, and
// whoever else looks at a session takes it. Anything slow, or that needs the other
// workers, runs on a goroutine of its own while its session waits.
package server

import (
	"cmp"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/auth"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/sys/fault"
)

// defaultBufferLimit bounds what all connections together have buffered.
const defaultBufferLimit = 256 << 20

const handshakeTimeout = 10 * time.Second

// Options are what a server is made of.
type Options struct {
	Config    config.Config
	Cache     *cache.Cache
	Persist   *persist.Store // nil without a persist folder; it may be replaced between Stop and Start
	Sockets   []*listen.Socket
	Loop      eventloop.Kind
	Passwords *auth.Passwords // nil without authentication
	Certs     *certs.Store    // nil without TLS
	Log       *slog.Logger
	LogLevel  *slog.LevelVar   // what the verbosity command changes
	Clock     func() time.Time // the cache's
	Shutdown  func()           // what the shutdown command calls
}

// Server serves one cache on some sockets.
type Server struct {
	Options
	started   time.Time
	verbosity atomic.Int32
	observed  atomic.Bool // commands must be shown to the log, watchers or detail

	listeners []*listener
	workers   []*worker
	nextPick  atomic.Uint32
	meter     eventloop.Meter
	counts    counts
	watchers  watchers
	detail    detail

	slowMu     sync.Mutex // one slow request at a time
	slowWorker *cache.Worker
	tasks      sync.WaitGroup
	stopping   atomic.Bool

	quit    chan struct{}
	sweeper sync.WaitGroup
}

// listener is a socket, and what accepts its clients.
type listener struct {
	*listen.Socket
	tls *eventloop.TLS // nil for plain text

	quit    chan struct{}
	running sync.WaitGroup
}

// stop ends the listener's accepting.
func (l *listener) stop() {
	close(l.quit)
	l.Interrupt()
	l.running.Wait()
}

// New returns a server that does nothing until Start.
func New(options Options) *Server {
	s := &Server{Options: options, started: options.Clock(), slowWorker: options.Cache.NewWorker()}
	s.meter.BufferLimit = cmp.Or(options.Config.ReadBufferBytes, defaultBufferLimit)
	s.detail.enabled.Store(options.Config.DetailStats)
	s.setVerbosity(options.Config.Verbosity)
	for _, socket := range options.Sockets {
		l := &listener{Socket: socket}
		if options.Certs != nil {
			if secure := options.Certs.ServerConfig(socket.Spec.TLS); secure != nil {
				l.tls = &eventloop.TLS{Config: secure, WriteSize: s.Config.TLS.WriteBufferBytes, HandshakeTimeout: handshakeTimeout, Handshaken: s.handshaken}
			}
		}
		s.listeners = append(s.listeners, l)
	}
	for range options.Config.Threads {
		s.workers = append(s.workers, newWorker(s))
	}
	return s
}

// Start serves the inherited connections, and new ones. It can follow Stop.
func (s *Server) Start(inherited []Connection) error {
	s.stopping.Store(false)
	s.quit = make(chan struct{})
	err := s.startLoops()
	// That one ring can be made says nothing of the next: each counts against the limit on locked memory.
	if err != nil && s.Loop == eventloop.IOUring && s.Config.EventLoop == config.LoopAuto {
		s.Log.Warn("falling back to epoll", "error", err)
		s.Loop = eventloop.Epoll
		err = s.startLoops()
	}
	if err != nil {
		return err
	}
	adopted := s.adopt(inherited)
	s.Cache.Run() // Before an inherited request can ask for a resize.
	for i, w := range s.workers {
		w.loop.Add(adopted[i]...)
	}
	for _, l := range s.listeners {
		l.Resume()
		l.quit = make(chan struct{})
		if l.Spec.Transport == config.UDP {
			l.running.Go(func() { fault.Guard(func() { s.serveDatagrams(l) }) })
		} else {
			l.running.Go((&acceptor{server: s, listener: l}).run)
		}
	}
	s.sweeper.Go(func() { fault.Guard(s.sweepForever) })
	return nil
}

// startLoops starts every worker's loop, or none. Clients may be waiting, so they start together.
func (s *Server) startLoops() error {
	var loops errgroup.Group
	for _, w := range s.workers {
		w.gate, w.flash = nil, s.Cache.Flash.Store() != nil
		if s.Persist != nil {
			w.gate = s.Persist.Gate()
		}
		w.terminator = eventloop.NewTerminator(w, &w.traffic)
		loops.Go(func() (err error) {
			w.loop, err = eventloop.New(s.Loop, w.terminator, &w.traffic)
			return err
		})
	}
	err := loops.Wait()
	for _, w := range s.workers {
		if err != nil && w.loop != nil {
			w.loop.Stop()
		}
	}
	return err
}

// Stop stops serving, and returns the plain connections, whole. From then on
// nothing writes to the cache. The sockets stay open, and clients that connect
// meanwhile wait in their queues.
func (s *Server) Stop() []Connection {
	// What takes time comes first, while plain connections are still accepted and served.
	s.stopListeners(func(l *listener) bool { return l.tls != nil })
	var loops sync.WaitGroup
	for _, w := range s.workers {
		loops.Go(w.terminator.Drain)
	}
	loops.Wait()
	s.stopping.Store(true)
	s.Cache.Pause()
	close(s.quit)
	s.sweeper.Wait()
	s.stopListeners(func(l *listener) bool { return l.tls == nil })

	open := make([][]*eventloop.Conn, len(s.workers))
	for i, w := range s.workers {
		loops.Go(func() { open[i] = w.terminator.CloseSecure(w.loop.Stop()) })
	}
	loops.Wait()
	s.tasks.Wait()
	var conns []Connection
	for i, w := range s.workers {
		conns = append(conns, w.export(open[i])...)
	}
	return conns
}

func (s *Server) stopListeners(chosen func(*listener) bool) {
	var stops sync.WaitGroup
	for _, l := range s.listeners {
		if chosen(l) {
			stops.Go(l.stop)
		}
	}
	stops.Wait()
}

// Reload reads the passwords and certificates again. What fails stays as it was.
func (s *Server) Reload() {
	if s.Passwords != nil {
		s.logReload("passwords", s.Passwords.Reload())
	}
	if s.Certs != nil {
		s.logReload("certificates", s.Certs.Reload())
	}
}

func (s *Server) logReload(what string, err error) {
	if err != nil {
		s.Log.Error("kept the old "+what, "error", err)
	} else {
		s.Log.Info("reloaded the " + what)
	}
}

// setVerbosity has level 1 log connections, and level 2 commands too.
func (s *Server) setVerbosity(level int) {
	const most = 3
	s.verbosity.Store(int32(min(level, most)))
	if level > 0 {
		s.LogLevel.Set(slog.LevelDebug)
	} else {
		s.LogLevel.Set(slog.LevelInfo)
	}
	s.updateObserved()
}
