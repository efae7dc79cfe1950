package listen

import (
	"fmt"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// CheckOverlap fails if two of the TCP sockets cannot both listen. Binding them does not show that.
func CheckOverlap(sockets []*Socket) error {
	for i, socket := range sockets {
		for _, other := range sockets[:i] {
			if socket.overlaps(other) {
				return fmt.Errorf("cannot listen on %s: address already in use by this server's %s: give each -l and --metrics its own port",
					socket.Address, other.Address)
			}
		}
	}
	return nil
}

func (s *Socket) overlaps(other *Socket) bool {
	if s.Spec.Transport != config.TCP || other.Spec.Transport != config.TCP || s.Port != other.Port {
		return false
	}
	first, firstErr := unix.Getsockname(s.fd)
	second, secondErr := unix.Getsockname(other.fd)
	if firstErr != nil || secondErr != nil {
		return false
	}
	a, _ := HostPort(first)
	b, _ := HostPort(second)
	return a.Is4() == b.Is4() && (a == b && !a.IsLinkLocalUnicast() || a.IsUnspecified() || b.IsUnspecified())
}
