// Package listen opens the server's sockets, or takes them over from another
// process, and accepts connections as plain descriptors.
package listen

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// bindWait is how long a taken address is tried again: its holder may be a server
// that has been told to stop and has not finished.
const bindWait = time.Second

// Socket is a listening socket, or a bound one for UDP.
type Socket struct {
	Spec config.Listener
	// Name says what was asked for. It is the same in two processes that could
	// hand the socket from one to the other.
	Name string
	// Address is where it is bound, as in "tcp:127.0.0.1:11211".
	Address string
	Port    int

	fd        int
	datagrams *os.File // only for UDP
	unbound   bool     // a Unix socket whose file Listen has yet to make
}

// Options are the settings of new sockets.
type Options struct {
	Backlog  int
	UnixMask fs.FileMode
	// BindOnly keeps clients out until [Socket.Listen]. A Unix socket's path is only checked
	// until then, since scripts connect as soon as its file is there.
	BindOnly bool
	// DryRun goes with BindOnly. It leaves the file of a dead Unix socket in place, and does not
	// wait for an address that is taken.
	DryRun bool
	// AwaitHolder, if set, is called while an address is taken. If it knows the holder for a
	// server that is stopping, it waits for that and reports true.
	AwaitHolder func() bool
	// Inherited are sockets by name, or nil outside a takeover. Those that asked for
	// any free port share a name, and are in order. Open takes out those that it uses.
	Inherited map[string][]*os.File
}

// obtain takes an inherited socket, or makes one.
func (o Options) obtain(transport config.Transport, target unix.Sockaddr) (*os.File, error) {
	name := Describe(transport, target)
	if files := o.Inherited[name]; len(files) > 0 {
		o.Inherited[name] = files[1:]
		return files[0], nil
	}
	return bindWithRetry(transport, target, o)
}

// Open returns the sockets of a listener: one for each address of its host.
func Open(spec config.Listener, options Options) (sockets []*Socket, err error) {
	targets, err := resolve(spec)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", spec.Address(), err)
	}
	for _, target := range targets {
		name := Describe(spec.Transport, target)
		unbound := spec.Transport == config.Unix && options.BindOnly && len(options.Inherited[name]) == 0
		var file *os.File
		file, err = options.obtain(spec.Transport, target)
		// A name can stand for an address family that this machine lacks.
		if len(targets) > 1 && IsAbsent(err) {
			continue
		}
		var socket *Socket
		if err == nil {
			socket, err = newSocket(spec, name, file)
		}
		if err != nil {
			return sockets, fmt.Errorf("cannot listen on %s: %w%s", name, err, options.advice(spec, err))
		}
		socket.unbound = unbound
		sockets = append(sockets, socket)
	}
	if len(sockets) == 0 {
		return nil, fmt.Errorf("cannot listen on %s: %w", spec.Address(), err)
	}
	return sockets, nil
}

// IsAbsent reports whether Open failed since the machine lacks the address or its family.
func IsAbsent(err error) bool {
	return errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EADDRNOTAVAIL)
}

func (o Options) advice(spec config.Listener, err error) string {
	switch {
	case errors.Is(err, unix.EADDRINUSE) && o.Inherited != nil:
		return ": stop what is using it, or restart if that is the old server: a takeover cannot widen or narrow a port's address"
	case errors.Is(err, unix.EADDRINUSE):
		return ": stop what is using it, choose another, or replace a warmcached with --takeover"
	case errors.Is(err, unix.ENOENT) && spec.Transport == config.Unix:
		return ": create its folder first"
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return ": give -l an address of this machine"
	}
	return ""
}

func resolve(spec config.Listener) ([]unix.Sockaddr, error) {
	if spec.Transport == config.Unix {
		return []unix.Sockaddr{&unix.SockaddrUnix{Name: spec.Path}}, nil
	}
	hosts := []string{"0.0.0.0", "::"}
	if spec.Host != "" {
		var err error
		hosts, err = net.LookupHost(spec.Host)
		if err != nil {
			return nil, err
		}
	}
	var targets []unix.Sockaddr
	seen := make(map[netip.Addr]bool)
	for _, host := range hosts {
		addr, err := netip.ParseAddr(host)
		if err != nil {
			return nil, err
		}
		addr = addr.Unmap()
		target, err := sockaddr(addr, spec.Port)
		if err != nil {
			return nil, err
		}
		if !seen[addr] {
			targets, seen[addr] = append(targets, target), true
		}
	}
	return targets, nil
}

func sockaddr(addr netip.Addr, port int) (unix.Sockaddr, error) {
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}, nil
	}
	target := &unix.SockaddrInet6{Addr: addr.As16(), Port: port}
	if addr.Zone() == "" {
		return target, nil
	}
	if number, err := strconv.ParseUint(addr.Zone(), 10, 32); err == nil {
		target.ZoneId = uint32(number)
		return target, nil
	}
	var err error
	target.ZoneId, err = interfaceIndex(addr.Zone())
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w", addr.Zone(), err)
	}
	return target, nil
}

// HostPort returns the parts of an internet address, or zeros for any other.
func HostPort(addr unix.Sockaddr) (host netip.Addr, port int) {
	switch addr := addr.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrFrom4(addr.Addr), addr.Port
	case *unix.SockaddrInet6:
		return netip.AddrFrom16(addr.Addr), addr.Port
	}
	return netip.Addr{}, 0
}

// Describe writes an address as memcached's stats do.
func Describe(transport config.Transport, addr unix.Sockaddr) string {
	if local, ok := addr.(*unix.SockaddrUnix); ok {
		return "unix:" + local.Name
	}
	host, port := HostPort(addr)
	if host.Is6() {
		return string(transport) + "6:[" + host.String() + "]:" + strconv.Itoa(port)
	}
	return string(transport) + ":" + host.String() + ":" + strconv.Itoa(port)
}

func bindWithRetry(transport config.Transport, target unix.Sockaddr, options Options) (*os.File, error) {
	deadline := time.Now().Add(bindWait)
	for pause := 200 * time.Microsecond; ; pause += pause / 8 {
		file, err := bind(transport, target, options)
		if errors.Is(err, unix.EADDRINUSE) && options.AwaitHolder != nil && options.AwaitHolder() {
			deadline = time.Now().Add(bindWait)
		}
		if !errors.Is(err, unix.EADDRINUSE) || options.DryRun || time.Now().After(deadline) {
			return file, err
		}
		time.Sleep(pause)
	}
}

func bind(transport config.Transport, target unix.Sockaddr, options Options) (*os.File, error) {
	family, kind := unix.AF_INET, unix.SOCK_STREAM
	switch target := target.(type) {
	case *unix.SockaddrInet6:
		family = unix.AF_INET6
	case *unix.SockaddrUnix:
		family = unix.AF_UNIX
		if err := options.clearPath(target.Name); err != nil {
			return nil, err
		}
	}
	if transport == config.UDP {
		kind = unix.SOCK_DGRAM
	}
	syscall.ForkLock.RLock()
	fd, err := unix.Socket(family, kind, 0)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	if err := configure(fd, transport, target, options); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), Describe(transport, target)), nil
}

func configure(fd int, transport config.Transport, target unix.Sockaddr, options Options) error {
	err := unix.SetNonblock(fd, true)
	if _, v6 := target.(*unix.SockaddrInet6); v6 {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1))
	}
	if transport == config.TCP { // Accepted sockets inherit the last two.
		err = errors.Join(err,
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
			unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1))
	}
	local, isUnix := target.(*unix.SockaddrUnix)
	if isUnix && options.BindOnly {
		return err
	}
	if err == nil {
		err = unix.Bind(fd, target)
	}
	if err != nil || options.BindOnly {
		return err
	}
	var path string
	if isUnix {
		path = local.Name
	}
	return options.apply(fd, transport, path)
}

// apply gives a bound socket its permissions, and only then lets clients connect.
func (o Options) apply(fd int, transport config.Transport, path string) error {
	switch transport {
	case config.UDP:
		return nil
	case config.Unix:
		if err := os.Chmod(path, o.UnixMask); err != nil {
			return err
		}
	}
	return unix.Listen(fd, o.Backlog)
}

// clearPath removes a Unix socket that nothing is listening on. It returns the error that binding
// the path would.
func (o Options) clearPath(path string) error {
	const longest = len(unix.RawSockaddrUnix{}.Path) - 1
	if len(path) > longest {
		return fmt.Errorf("the path is longer than %d bytes", longest)
	}
	if info, err := os.Lstat(path); err == nil {
		switch {
		case info.Mode().Type() != fs.ModeSocket:
			return fmt.Errorf("%s exists and is not a socket", filepath.Base(path))
		case !isDead(path):
			return unix.EADDRINUSE
		case !o.DryRun:
			return os.Remove(path)
		}
	}
	if !o.BindOnly {
		return nil // Binding comes next, and says what is wrong.
	}
	return unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK)
}

func isDead(socketPath string) bool {
	probe, err := net.Dial("unix", socketPath)
	if err == nil {
		_ = probe.Close()
	}
	return errors.Is(err, unix.ECONNREFUSED)
}
