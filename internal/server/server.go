// Package server turns connections into commands on the cache: sessions,
// authentication, stats, dumps and watchers.
//
// A worker is a cache worker, an event loop and the sessions on it. The cache
// worker's lock guards the sessions too: the loop holds it while it serves, and
// whoever else looks at a session takes it. Anything slow, or that needs the other
// workers, runs on a goroutine of its own while its session waits.
//
// A session is always in one state, and state.go lists them. A request that takes several
// turns has a state and a type of its own: upload, multiGet, dump, watcher and task.
package server

import (
	"cmp"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/server/auth"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/store"
)

// defaultBufferLimit bounds what all connections together have buffered.
const defaultBufferLimit = 256 << 20

// Options are the settings and the parts that a server uses.
type Options struct {
	Config    config.Config
	Store     *store.Store
	Sockets   []*listen.Socket
	Loop      eventloop.Kind
	Cores     int             // that the process may run on; zero if unknown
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
	Cache   *cache.Cache
	started time.Time

	listeners  []*listener
	workers    []*worker
	inUse      int // the first so many workers get new connections, in turn
	lastWorker atomic.Uint32
	meter      eventloop.Meter
	handshakes *eventloop.HandshakeLimit
	counts     counts

	observer     *observer
	scanner      scanner
	prefixes     *prefixDeleter
	housekeeping *housekeeping
	tasks        sync.WaitGroup
	stopping     atomic.Bool // tasks should end early
}

// New returns a server that does nothing until Start.
func New(options Options) *Server {
	s := &Server{Options: options, Cache: options.Store.Cache(), started: options.Clock()}
	s.meter.BufferLimit = cmp.Or(options.Config.ReadBufferBytes, defaultBufferLimit)
	// Handshakes get half of the processors that the loops do not keep for themselves.
	s.handshakes = eventloop.NewHandshakeLimit(max(1, (runtime.GOMAXPROCS(0)-options.Config.Threads)/2))
	s.observer = newObserver(s)
	s.prefixes = &prefixDeleter{store: options.Store, disabled: options.Config.DisableFlushAll, counts: &s.counts}
	s.housekeeping = newHousekeeping((&heapLimit{server: s}).update, sweeper{s}.sweep, (&sysEventSampler{server: s}).sample)
	s.scanner = scanner{cache: s.Cache.NewWorker(), stopping: &s.stopping}
	for _, socket := range options.Sockets {
		s.listeners = append(s.listeners, newListener(s, socket))
	}
	for range options.Config.Threads {
		s.workers = append(s.workers, newWorker(s))
	}
	s.inUse = workersInUse(len(s.workers), options.Cores, s.Cache.File().InMemory())
	return s
}

// workersInUse returns how many workers get clients. More than one for each core would only take
// turns on the cores, with smaller batches. But with a file on disk, a worker can wait for a page.
func workersInUse(workers, cores int, inMemory bool) int {
	if cores == 0 || !inMemory {
		return workers
	}
	return min(workers, cores)
}

// Start serves the inherited connections, and new ones. It can follow Stop.
func (s *Server) Start(inherited []Connection) error {
	s.stopping.Store(false)
	s.prefixes.start()
	err := s.startLoops()
	// A ring can fail though an earlier one did not: each counts against the limit on locked memory.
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
		l.start()
	}
	s.housekeeping.start()
	return nil
}

// startLoops starts every worker's loop, or none. Clients may be waiting, so they start together.
func (s *Server) startLoops() error {
	var loops errgroup.Group
	for _, w := range s.workers {
		w.gate, w.flash = s.Store.Gate(), s.Store.HasFlash()
		w.terminator = eventloop.NewTerminator(w, &w.traffic)
		loops.Go(func() (err error) {
			w.loop, err = eventloop.New(s.Loop, w.terminator, &w.traffic)
			if err == nil {
				w.async = flash.NewAsync(w.loop.Files())
			}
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

// Stop stops serving, and returns the plain connections with their state. From then on
// nothing writes to the cache. The sockets stay open, and clients that connect
// meanwhile wait in their queues.
func (s *Server) Stop() []Connection {
	// Closing the TLS connections is slow, so plain ones are still accepted and served meanwhile.
	s.stopListeners(func(l *listener) bool { return l.tls != nil })
	var loops sync.WaitGroup
	for _, w := range s.workers {
		loops.Go(w.terminator.Drain)
	}
	loops.Wait()
	s.stopping.Store(true)
	s.prefixes.stop()
	s.Cache.Pause()
	s.housekeeping.stop()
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

// nextWorker returns the number of the worker whose turn it is to get a client.
func (s *Server) nextWorker() int { return int(s.lastWorker.Add(1)) % s.inUse }

// eachSession visits the sessions, each under its worker's lock.
func (s *Server) eachSession(visit func(*session)) {
	for _, w := range s.workers {
		w.cache.Inspect(func() {
			for session := range w.sessions {
				visit(session)
			}
		})
	}
}
