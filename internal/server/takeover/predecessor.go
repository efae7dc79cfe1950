package takeover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Predecessor is a running server that has offered its place.
type Predecessor struct {
	PID        int
	Sockets    map[string][]*os.File // by name
	TicketKeys []certs.TicketKey     // with which its TLS clients resume their sessions

	link       link
	protection Protection
}

// Dial connects to the server that is running on a cache file, or returns
// [ErrNoServer]. That server goes on serving until Claim.
func Dial(cachePath string) (*Predecessor, error) {
	var conn *net.UnixConn
	err := withAddress(socketPath(cachePath), func(addr *net.UnixAddr) (err error) {
		conn, err = net.DialUnix("unix", nil, addr)
		return err
	})
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED) {
		return nil, ErrNoServer
	}
	var predecessor *Predecessor
	if err == nil {
		predecessor, err = receiveOffer(link{conn})
		if err != nil {
			_ = conn.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot take over from the server on %q: %w", cachePath, err)
	}
	return predecessor, nil
}

func receiveOffer(l link) (*Predecessor, error) {
	if err := checkPeer(l.conn, func(uid int) bool { return sameUserOrRoot(uid) || os.Geteuid() == 0 }); err != nil {
		return nil, err
	}
	offer, fds, err := l.receive(offerTimeout)
	if err == nil {
		err = offer.check()
	}
	if err == nil && len(fds) != len(offer.Sockets) {
		err = errors.New("its offer is malformed")
	}
	if err != nil {
		closeAll(fds)
		return nil, err
	}
	predecessor := &Predecessor{PID: offer.PID, Sockets: make(map[string][]*os.File), link: l, protection: offer.Protection}
	predecessor.TicketKeys = offer.TicketKeys
	for i, name := range offer.Sockets {
		predecessor.Sockets[name] = append(predecessor.Sockets[name], newFile(fds[i], name))
	}
	if offer.Newest < 2 {
		predecessor.protection = probeProtection(predecessor.Sockets)
	}
	return predecessor, nil
}

// Claim says that this process is ready, and returns the connections and the lock.
// Clients are waiting from here until it serves them. It fails, and the old server
// carries on, unless so many spare descriptors can be opened besides.
func (p *Predecessor) Claim(spare int) (conns []server.Connection, lock *os.File, err error) {
	var state message
	var fds, locks []int
	err = p.link.send(hello(), nil)
	if err == nil {
		state, fds, err = p.link.receive(stopTimeout)
	}
	if err == nil && state.Refusal != "" {
		err = errors.New(state.Refusal)
	}
	if err == nil {
		err = p.checkRoom(spare + 1) // And the lock.
	}
	if err == nil {
		err = p.link.send(message{}, nil)
	}
	if err == nil {
		_, locks, err = p.link.receive(stopTimeout)
	}
	if err == nil && (len(fds) != len(state.Connections) || len(locks) != 1) {
		err = errors.New("its messages are malformed")
	}
	if err != nil {
		closeAll(append(fds, locks...))
		return nil, nil, fmt.Errorf("process %d did not hand over: %w", p.PID, err)
	}
	for n, fd := range fds {
		conns = append(conns, server.Connection{FD: fd, State: state.Connections[n]})
	}
	return conns, newFile(locks[0], "lock"), nil
}

// checkRoom opens so many descriptors, and closes them again.
func (p *Predecessor) checkRoom(count int) error {
	var fds []int
	defer func() { closeAll(fds) }()
	for link := listen.Descriptor(p.link.conn); len(fds) < count; {
		fd, err := unix.FcntlInt(uintptr(link), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("this process could not serve the connections: %w: raise the limit on open files", err)
		}
		fds = append(fds, fd)
	}
	return nil
}

// Confirm says that this process serves, which lets the old server exit, and closes.
func (p *Predecessor) Confirm() {
	_ = p.link.send(message{}, nil) // It fails only if the old server is gone already.
	p.Close()
}

// EndDryRun says that no takeover was meant, and closes. Releases before 0.3.0 log the refusal.
func (p *Predecessor) EndDryRun() {
	_ = p.link.send(message{DryRun: true, Refusal: errDryRun.Error()}, nil) // It fails only if the old server is gone already.
	p.Close()
}

// Close ends the link, and closes the sockets that were not taken. The old server
// carries on: after Claim, this process must have let go of the cache file.
func (p *Predecessor) Close() {
	for _, files := range p.Sockets {
		for _, file := range files {
			_ = file.Close()
		}
	}
	_ = p.link.conn.Close()
}

// socketPath is the same for every name of a file that symbolic links give it.
func socketPath(cachePath string) string {
	if resolved, err := filepath.EvalSymlinks(cachePath); err == nil {
		cachePath = resolved
	}
	return cachePath + ".sock"
}

// withAddress calls use with an address for a path of any length. One too long for
// a socket address is reached through a descriptor of its folder.
func withAddress(path string, use func(*net.UnixAddr) error) error {
	if len(path) >= len(unix.RawSockaddrUnix{}.Path) {
		folder, err := os.Open(filepath.Dir(path))
		if err != nil {
			return err
		}
		defer folder.Close()
		path = filepath.Join("/proc/self/fd", strconv.Itoa(listen.Descriptor(folder)), filepath.Base(path))
	}
	return use(&net.UnixAddr{Name: path, Net: "unix"})
}
