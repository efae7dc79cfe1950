package server

import (
	"fmt"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// peer is a client's address. The kernel is asked for it only when it is to be shown.
// It is then kept, since the kernel forgets it once the client has reset the connection.
type peer struct{ sockaddr unix.Sockaddr }

func (p *peer) lookUp(s *session) unix.Sockaddr {
	if p.sockaddr == nil {
		p.sockaddr, _ = unix.Getpeername(s.conn.FD()) // Without it the address is shown as unknown.
	}
	return p.sockaddr
}

// watchFields returns the address as the lines of "watch connevents" have it.
func (p *peer) watchFields(s *session) string {
	if s.listener.Spec.Transport == config.Unix {
		return "rip=unix rport=0 transport=local"
	}
	host, port := listen.HostPort(p.lookUp(s))
	return fmt.Sprintf("rip=%s rport=%d transport=tcp", host, port)
}

// peerAddress returns the client's address for the log and for "stats conns".
func (s *session) peerAddress() string {
	if s.listener.Spec.Transport == config.Unix {
		return s.listener.Address
	}
	return listen.Describe(s.listener.Spec.Transport, s.peer.lookUp(s))
}
