package takeover

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/listen"
	"github.com/warmcached/warmcached/internal/server"
)

// Door is where a running server waits for a successor.
type Door struct {
	// Ready yields successors that have prepared and are waiting.
	Ready <-chan *Successor

	path     string
	listener *net.UnixListener
	closed   chan struct{}
}

// Successor is a process that is ready to take over.
type Successor struct {
	PID  int
	link link
}

// CheckPath fails if the clients' Unix socket, which must exist, is where the door
// will be. Opening the door would replace it.
func CheckPath(cachePath, socketPath string) error {
	door, doorErr := os.Lstat(doorPath(cachePath))
	socket, socketErr := os.Lstat(socketPath)
	if doorErr == nil && socketErr == nil && os.SameFile(door, socket) {
		return fmt.Errorf("socket %q has the name that cache file %q keeps for takeovers: give -s or -e another", socketPath, cachePath)
	}
	return nil
}

// Open starts to offer the sockets to successors. The caller must hold the cache
// file's lock, which is what makes the door's path its own.
func Open(cachePath string, sockets []*listen.Socket, log *slog.Logger) (*Door, error) {
	ready := make(chan *Successor)
	d := &Door{Ready: ready, path: doorPath(cachePath), closed: make(chan struct{})}
	if info, err := os.Lstat(d.path); err == nil && info.Mode().Type() == fs.ModeSocket {
		_ = os.Remove(d.path) // If it stays, listening says so.
	}
	err := withAddress(d.path, func(addr *net.UnixAddr) (err error) {
		d.listener, err = net.ListenUnix("unix", addr)
		return err
	})
	if err != nil {
		return nil, err
	}
	d.listener.SetUnlinkOnClose(false)
	if err := os.Chmod(d.path, 0o600); err != nil {
		d.Close()
		return nil, err
	}
	go d.answer(ready, sockets, log)
	return d, nil
}

// answer deals with each caller by itself, so that one that hangs delays no other.
func (d *Door) answer(ready chan<- *Successor, sockets []*listen.Socket, log *slog.Logger) {
	for {
		conn, err := d.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // Out of descriptors.
			time.Sleep(stepTimeout)
			continue
		}
		go func() {
			successor, err := interview(link{conn}, sockets)
			if err != nil {
				log.Warn("a takeover did not get ready, so this server carries on", "error", err)
				_ = conn.Close()
				return
			}
			select {
			case ready <- successor:
			case <-d.closed:
				_ = conn.Close()
			}
		}()
	}
}

func interview(l link, sockets []*listen.Socket) (*Successor, error) {
	offer := greeting()
	if err := checkPeer(l.conn, sameUserOrRoot); err != nil {
		offer.Refusal = err.Error()
		return nil, errors.Join(err, l.send(offer, nil))
	}
	var fds []int
	for _, socket := range sockets {
		offer.Sockets, fds = append(offer.Sockets, socket.Name), append(fds, socket.FD())
	}
	if err := l.send(offer, fds); err != nil {
		return nil, err
	}
	reply, stray, err := l.receive(readyTimeout)
	if closeAll(stray); err == nil {
		err = reply.check()
	}
	return &Successor{reply.PID, l}, err
}

// Close stops the offer, and removes the door.
func (d *Door) Close() {
	_ = os.Remove(d.path)
	d.Leave()
}

// Leave stops the offer after a handover, when the path is the successor's.
func (d *Door) Leave() {
	close(d.closed)
	_ = d.listener.Close()
}

// Hand gives the successor the connections of a stopped server, and then the
// lock. After an error the successor has not got the lock and never will, and the
// caller goes on serving. Otherwise it must not write to the cache again.
func (s *Successor) Hand(conns []server.Connection, lock *os.File) error {
	defer s.link.conn.Close()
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
		return fmt.Errorf("process %d did not take the connections: %w", s.PID, err)
	}
	// A supervisor that sees this process end must already know of the next.
	_, _, _ = s.link.receive(stopTimeout)
	return nil
}
