package takeover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/listen"
	"github.com/warmcached/warmcached/internal/server"
)

// Incumbent is a running server that has offered its place.
type Incumbent struct {
	PID     int
	Sockets map[string][]*os.File // by name
	link    link
}

// Knock calls on the server that is running on a cache file, or returns
// [ErrNoServer]. That server goes on serving until Claim.
func Knock(cachePath string) (*Incumbent, error) {
	var conn *net.UnixConn
	err := withAddress(doorPath(cachePath), func(addr *net.UnixAddr) (err error) {
		conn, err = net.DialUnix("unix", nil, addr)
		return err
	})
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ECONNREFUSED) {
		return nil, ErrNoServer
	}
	var incumbent *Incumbent
	if err == nil {
		if incumbent, err = hearOffer(link{conn}); err != nil {
			_ = conn.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot take over from the server on %q: %w", cachePath, err)
	}
	return incumbent, nil
}

func hearOffer(l link) (*Incumbent, error) {
	if err := checkPeer(l.conn, func(uid int) bool { return sameUserOrRoot(uid) || os.Geteuid() == 0 }); err != nil {
		return nil, err
	}
	offer, fds, err := l.receive(10 * stepTimeout)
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
	incumbent := &Incumbent{PID: offer.PID, Sockets: make(map[string][]*os.File), link: l}
	for i, name := range offer.Sockets {
		incumbent.Sockets[name] = append(incumbent.Sockets[name], newFile(fds[i], name))
	}
	return incumbent, nil
}

// Claim says that this process is ready, and returns the connections and the lock.
// Clients are waiting from here until it serves them. It fails, and the old server
// carries on, unless so many spare descriptors can be opened besides.
func (i *Incumbent) Claim(spare int) (conns []server.Connection, lock *os.File, err error) {
	var state message
	var fds, locks []int
	if err = i.link.send(greeting(), nil); err == nil {
		state, fds, err = i.link.receive(stopTimeout)
	}
	if err == nil {
		err = i.checkRoom(spare + 1) // And the lock.
	}
	if err == nil {
		err = i.link.send(message{}, nil)
	}
	if err == nil {
		_, locks, err = i.link.receive(stopTimeout)
	}
	if err == nil && (len(fds) != len(state.Connections) || len(locks) != 1) {
		err = errors.New("its messages are malformed")
	}
	if err != nil {
		closeAll(append(fds, locks...))
		return nil, nil, fmt.Errorf("process %d did not hand over: %w", i.PID, err)
	}
	for n, fd := range fds {
		conns = append(conns, server.Connection{FD: fd, State: state.Connections[n]})
	}
	return conns, newFile(locks[0], "lock"), nil
}

// checkRoom opens so many descriptors, and closes them again.
func (i *Incumbent) checkRoom(count int) error {
	var fds []int
	defer func() { closeAll(fds) }()
	for link := listen.Descriptor(i.link.conn); len(fds) < count; {
		fd, err := unix.FcntlInt(uintptr(link), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("this process could not serve the connections: %w: raise the limit on open files", err)
		}
		fds = append(fds, fd)
	}
	return nil
}

// Dismiss ends the link, and closes the sockets that were not taken. After Claim
// it lets the old server exit; before, it leaves that server as it was.
func (i *Incumbent) Dismiss() {
	for _, files := range i.Sockets {
		for _, file := range files {
			_ = file.Close()
		}
	}
	_ = i.link.conn.Close()
}

// doorPath is the same for every name of a file that symbolic links give it.
func doorPath(cachePath string) string {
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
