package takeover

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/server/listen"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Protection is what a server asks of its clients. It is part of the offer.
type Protection struct {
	Login        bool
	TLS          []string // the sockets that speak it, by name
	Certificates []string // those of them that require a client's certificate
}

// CheckProtection fails if the successor would let in clients that the predecessor
// keeps out: more often than not, a flag has been forgotten. The names are those
// of the successor's sockets.
func (p *Predecessor) CheckProtection(next Protection, names []string) error {
	// A protection is dropped if a socket that both servers have loses it, or if no socket has it any more.
	dropped := func(before, after []string) bool {
		return len(before) > 0 && len(after) == 0 ||
			slices.ContainsFunc(before, func(name string) bool { return slices.Contains(names, name) && !slices.Contains(after, name) })
	}
	var what string
	switch old := p.protection; {
	case old.Login && !next.Login:
		what = "requires a login, and this takeover would drop that: add its -Y or -S"
	case dropped(old.TLS, next.TLS):
		what = "uses TLS, and this takeover would drop that: add its -Z, -l and -o ssl_* flags"
	case dropped(old.Certificates, next.Certificates):
		what = "requires client certificates, and this takeover would drop that: add its -o ssl_verify_mode or mtls: prefix"
	default:
		return nil
	}
	return fmt.Errorf("process %d %s, or stop it and start this server if that is meant", p.PID, what)
}

// probeProtection connects as a client to find out what a server asks for. It is for a
// server that speaks only version 1, whose offer does not say.
func probeProtection(sockets map[string][]*os.File) (found Protection) {
	for name, files := range sockets {
		dial := dialerOf(files[0])
		if dial == nil {
			continue
		}
		switch tryRequests(dial) {
		case loginRequired:
			found.Login = true
		case noAnswer:
			found.probeTLS(name, dial)
		}
	}
	return found
}

func (found *Protection) probeTLS(name string, dial dialer) {
	var speaksTLS, wantsCertificate bool
	config := &tls.Config{
		InsecureSkipVerify: true, // The socket came from the predecessor itself, and nothing secret is sent.
		MinVersion:         tls.VersionTLS10,
		VerifyConnection:   func(tls.ConnectionState) error { speaksTLS = true; return nil },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			wantsCertificate = true
			return new(tls.Certificate), nil
		},
	}
	secure := func() (net.Conn, error) {
		conn, err := dial()
		if err != nil {
			return nil, err
		}
		return tls.Client(conn, config), nil
	}
	outcome := tryRequests(secure)
	if speaksTLS {
		found.TLS = append(found.TLS, name)
	}
	if wantsCertificate && outcome == noAnswer {
		found.Certificates = append(found.Certificates, name)
	}
	found.Login = found.Login || outcome == loginRequired
}

type outcome int

const (
	noAnswer outcome = iota
	answered
	loginRequired
)

// tryRequests asks in the text protocol, and then in the binary one.
func tryRequests(dial dialer) outcome {
	const (
		// Both fill a binary header, so that a server of the other kind hangs up at once.
		textRequest = "mn\r\nmn\r\nmn\r\nmn\r\nmn\r\nmn\r\n"
		binaryGet   = "\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00k"

		binaryMagic, statusAt, authError = "\x81", 6, "\x00\x20"
	)
	switch text := ask(dial, textRequest); {
	case strings.HasPrefix(text, "CLIENT_ERROR unauthenticated"):
		return loginRequired
	case strings.HasPrefix(text, "MN"), strings.HasPrefix(text, "HTTP/"): // The metrics' socket is offered too.
		return answered
	}
	switch binary := ask(dial, binaryGet); {
	case !strings.HasPrefix(binary, binaryMagic):
		return noAnswer
	case strings.HasPrefix(binary[min(statusAt, len(binary)):], authError):
		return loginRequired
	}
	return answered
}

type dialer func() (net.Conn, error)

// dialerOf returns a way to connect to a listening socket, or nil for UDP.
func dialerOf(socket *os.File) dialer {
	fd := listen.Descriptor(socket)
	kind, kindErr := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	bound, nameErr := unix.Getsockname(fd)
	if errors.Join(kindErr, nameErr) != nil || kind != unix.SOCK_STREAM {
		return nil
	}
	var network, address string
	switch bound := bound.(type) {
	case *unix.SockaddrUnix:
		network, address = "unix", bound.Name
	case *unix.SockaddrInet4:
		network, address = "tcp4", (&net.TCPAddr{IP: bound.Addr[:], Port: bound.Port}).String()
	case *unix.SockaddrInet6:
		network, address = "tcp6", (&net.TCPAddr{IP: bound.Addr[:], Port: bound.Port, Zone: fmt.Sprint(bound.ZoneId)}).String()
	}
	return func() (net.Conn, error) { return net.DialTimeout(network, address, offerTimeout) }
}

// ask returns the first bytes of the answer to a request, or "" if none comes.
func ask(dial dialer, request string) string {
	conn, err := dial()
	if err != nil {
		return ""
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(offerTimeout))
	_, _ = conn.Write([]byte(request)) // If it fails, so does the read.
	answer := make([]byte, 64)
	n, _ := conn.Read(answer)
	return string(answer[:n])
}
