package takeover

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/listen"
)

// Listener is where a running server waits for a successor.
type Listener struct {
	// Ready yields successors that have prepared and are waiting.
	Ready <-chan *Successor

	path     string
	listener *net.UnixListener
	closed   chan struct{}
}

// Successor is a process that is ready to take over.
type Successor struct {
	PID      int
	link     link
	confirms bool // it says when it serves
}

// Offer is what a server has for a successor.
type Offer struct {
	Sockets    []*listen.Socket
	Protection Protection
	Certs      *certs.Store // for its session ticket keys; nil without TLS
	// Prepare gives every page of the cache file storage. It is called only for a
	// successor that speaks version 1, which takes that for granted.
	Prepare func() error
}

// CheckPath fails if the clients' Unix socket is to be where the takeover socket
// will be. Listen would replace it.
func CheckPath(cachePath, clientsPath string) error {
	ownPath := socketPath(cachePath)
	ownFolder, ownErr := os.Stat(filepath.Dir(ownPath))
	clientsFolder, clientsErr := os.Stat(filepath.Dir(clientsPath))
	if ownErr == nil && clientsErr == nil && os.SameFile(ownFolder, clientsFolder) && filepath.Base(ownPath) == filepath.Base(clientsPath) {
		return fmt.Errorf("socket %q has the name that cache file %q keeps for takeovers: give -s or -e another", clientsPath, cachePath)
	}
	return nil
}

// Listen starts to make the offer to successors. The caller must hold the cache
// file's lock, which is what makes the socket's path its own.
func Listen(cachePath string, offer Offer, log *slog.Logger) (*Listener, error) {
	ready := make(chan *Successor)
	l := &Listener{Ready: ready, path: socketPath(cachePath), closed: make(chan struct{})}
	if info, err := os.Lstat(l.path); err == nil && info.Mode().Type() == fs.ModeSocket {
		_ = os.Remove(l.path) // If it stays, listening says so.
	}
	err := withAddress(l.path, func(addr *net.UnixAddr) (err error) {
		l.listener, err = net.ListenUnix("unix", addr)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.listener.SetUnlinkOnClose(false)
	if err := os.Chmod(l.path, 0o600); err != nil {
		l.Close()
		return nil, err
	}
	go l.accept(ready, offer, log)
	return l, nil
}

// accept deals with each caller by itself, so that one that hangs delays no other.
func (l *Listener) accept(ready chan<- *Successor, offer Offer, log *slog.Logger) {
	for {
		conn, err := l.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // Out of descriptors.
			time.Sleep(time.Second)
			continue
		}
		go func() {
			successor, err := handshake(link{conn}, offer)
			if err != nil {
				if !errors.Is(err, errDryRun) {
					log.Warn("a takeover did not get ready, so this server carries on", "error", err)
				}
				_ = conn.Close()
				return
			}
			select {
			case ready <- successor:
			case <-l.closed:
				_ = conn.Close()
			}
		}()
	}
}

func handshake(l link, offer Offer) (*Successor, error) {
	first := hello()
	if err := checkPeer(l.conn, sameUserOrRoot); err != nil {
		first.Refusal = err.Error()
		return nil, errors.Join(err, l.send(first, nil))
	}
	first.Protection, first.TicketKeys = offer.Protection, offer.Certs.TicketKeys()
	var fds []int
	for _, socket := range offer.Sockets {
		first.Sockets, fds = append(first.Sockets, socket.Name), append(fds, socket.FD())
	}
	if err := l.send(first, fds); err != nil {
		return nil, err
	}
	reply, stray, err := l.receive(readyTimeout)
	closeAll(stray)
	if err == nil {
		err = reply.check()
	}
	if err != nil {
		return nil, err
	}
	successor := &Successor{PID: reply.PID, link: l, confirms: reply.Newest >= 2}
	if reply.Newest < 2 {
		if err := offer.Prepare(); err != nil {
			return nil, err
		}
	}
	return successor, nil
}

// Close stops the offer, and removes the socket.
func (l *Listener) Close() {
	_ = os.Remove(l.path)
	l.Detach()
}

// Detach stops the offer after a handover, when the path is the successor's.
func (l *Listener) Detach() {
	close(l.closed)
	_ = l.listener.Close()
}

// Refuse tells a successor why it cannot take over after all.
func (s *Successor) Refuse(cause error) {
	_ = s.link.send(message{Refusal: cause.Error()}, nil) // It fails only if the successor is gone already.
	_ = s.link.conn.Close()
}

// Hand gives the successor the connections of a stopped server, and then the
// lock. After an error the successor has not got the lock and never will, and the
// caller goes on serving. Otherwise it must not write through its mapping again.
func (s *Successor) Hand(conns []server.Connection, lock *os.File) error {
	var state message
	var fds []int
	buffered := 0
	for _, conn := range conns {
		buffered += len(conn.State.Input) + len(conn.State.Output)
		state.Connections, fds = append(state.Connections, conn.State), append(fds, conn.FD)
	}
	err := s.link.send(state, fds)
	if err == nil {
		// Unpacking takes longer the more there is.
		_, _, err = s.link.receive(stepTimeout * time.Duration(min(1+buffered/writeStep, maxUnpackSteps)))
	}
	if err == nil {
		err = s.link.send(message{}, []int{listen.Descriptor(lock)})
	}
	if err != nil {
		_ = s.link.conn.Close()
		return fmt.Errorf("process %d did not take the connections: %w", s.PID, err)
	}
	return nil
}

// Wait follows Hand, and returns once the successor serves, or with an error once
// it has given up or died. Then the cache file can be opened anew.
func (s *Successor) Wait() error {
	defer s.link.conn.Close()
	_, _, err := s.link.receive(noTimeout)
	if err != nil && s.confirms {
		return fmt.Errorf("process %d had the cache, but ended before it served", s.PID)
	}
	return nil
}
