package server

import (
	"crypto/tls"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/sys/fault"
)

const handshakeTimeout = 10 * time.Second

// listener is a socket, and the goroutine that accepts its clients or answers its datagrams.
type listener struct {
	*listen.Socket
	server *Server
	tls    *eventloop.TLS // nil for plain text

	quit    chan struct{}
	running sync.WaitGroup
}

func newListener(s *Server, socket *listen.Socket) *listener {
	l := &listener{Socket: socket, server: s}
	if s.Certs == nil {
		return l
	}
	if secure := s.Certs.ServerConfig(socket.Spec.TLS); secure != nil {
		l.tls = &eventloop.TLS{
			Config: secure, WriteSize: s.Config.TLS.WriteBufferBytes,
			Limit: s.handshakes, HandshakeTimeout: handshakeTimeout, Handshaken: l.countHandshake,
		}
	}
	return l
}

func (l *listener) start() {
	l.Resume()
	l.quit = make(chan struct{})
	if l.Spec.Transport == config.UDP {
		w := l.server.workers[l.server.nextWorker()]
		l.running.Go(func() { fault.Guard(func() { w.serveDatagrams(l) }) })
	} else {
		l.running.Go((&acceptor{server: l.server, listener: l}).run)
	}
}

// stop ends the goroutine. The socket stays open.
func (l *listener) stop() {
	close(l.quit)
	l.Interrupt()
	l.running.Wait()
}

func (l *listener) countHandshake(state tls.ConnectionState, err error) {
	if err != nil {
		l.server.counts.add(handshakeErrors, 1)
		l.server.Log.Debug("TLS handshake failed", "error", err)
	} else if !state.DidResume {
		l.server.counts.add(newTLSSessions, 1)
	}
}
