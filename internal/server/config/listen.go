package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/server/certs"
)

const loopback = "127.0.0.1"

// Transport is the kind of a listener's socket.
type Transport string

// The transports.
const (
	TCP  Transport = "tcp"
	UDP  Transport = "udp"
	Unix Transport = "unix"
)

// Listener is one socket to listen on.
type Listener struct {
	Transport Transport
	Host      string // an address or a name; empty for all interfaces
	Port      int    // 0 for any free port
	Path      string // for Unix, instead of Host and Port
	Protocol  Protocol
	TLS       certs.Policy // NoTLS except on TCP
}

// Address returns the path, or the host and port.
func (l Listener) Address() string {
	if l.Transport == Unix {
		return l.Path
	}
	return net.JoinHostPort(l.Host, strconv.Itoa(l.Port))
}

// IPv6Loopback returns the listener that goes with l when -l is absent, so that
// "localhost" works in either family. The machine may well lack it.
func (c *Config) IPv6Loopback(l Listener) (second Listener, ok bool) {
	ok = c.Interfaces == "" && l.Host == loopback && l.Port != 0
	l.Host = "::1"
	return l, ok
}

// resolveListeners makes a listener for each address of -l on each port of -p and -U.
func (p *parser) resolveListeners() error {
	c := &p.config
	if c.UnixSocket != "" {
		if c.Interfaces != "" || c.UDPPort != 0 || (p.given("port") && c.Port != 0) {
			p.notice(p.cite("-s", "unix-socket") + " turns the network off: -l, -p and -U have no effect")
		}
		c.Listeners = []Listener{{Transport: Unix, Path: c.UnixSocket, Protocol: c.Protocol}}
		return nil
	}
	if c.UDPPort != 0 && !p.given("port") {
		c.Port = c.UDPPort
	}
	if err := cmp.Or(p.addListeners(TCP, c.Port), p.addListeners(UDP, c.UDPPort)); err != nil {
		return err
	}
	if len(c.Listeners) == 0 {
		const nothing = "nothing to listen on: give a port with -p or -U and an address with -l, or a socket with -s"
		if c.Port != 0 {
			return errors.New(nothing)
		}
		p.notice(nothing) // memcached too starts with -p 0.
	}
	return nil
}

func (p *parser) addListeners(transport Transport, port int) error {
	if port == 0 {
		return nil
	}
	isSeparator := func(r rune) bool { return r == ',' || r == ';' || r == ' ' }
	for _, spec := range strings.FieldsFunc(cmp.Or(p.config.Interfaces, loopback), isSeparator) {
		l := Listener{Transport: transport, Port: max(port, 0), Protocol: p.config.Protocol}
		if err := cmp.Or(l.parse(spec, &p.config), p.addListener(l)); err != nil {
			return fmt.Errorf("%s: %w", p.cite(fmt.Sprintf("-l %q", spec), "listen"), err)
		}
	}
	return nil
}

// addListener adds l unless it is there already.
func (p *parser) addListener(l Listener) error {
	listeners := p.config.Listeners
	if slices.Contains(listeners, l) {
		return nil
	}
	sameSocket := func(other Listener) bool { return other.Transport == l.Transport && other.Address() == l.Address() }
	if l.Port != 0 && slices.ContainsFunc(listeners, sameSocket) {
		return errors.New("is listed twice with different prefixes: give each its own port")
	}
	p.config.Listeners = append(p.config.Listeners, l)
	return nil
}

// parse reads [notls:|btls:|mtls:][proto[NAME]:][tag[NAME]:]HOST[:PORT].
func (l *Listener) parse(spec string, c *Config) error {
	spec, err := l.parseTLS(spec, c.TLS.Enabled)
	if err != nil {
		return err
	}
	if name, rest, ok := cutLabel(spec, "proto[", "]:"); ok {
		if err := l.setProtocol(name, c); err != nil {
			return err
		}
		spec = rest
	}
	for _, marks := range [][2]string{{"tag[", "]:"}, {"tag_", "_:"}} {
		if tag, rest, ok := cutLabel(spec, marks[0], marks[1]); ok {
			if len(tag) < 1 || len(tag) > 8 {
				return errors.New("a tag must have 1 to 8 characters")
			}
			spec = rest // Only memcached's proxy reads a tag.
		}
	}
	return l.parseAddress(spec)
}

var tlsPrefixes = map[string]certs.Policy{"notls": certs.NoTLS, "btls": certs.BasicTLS, "mtls": certs.MutualTLS}

func (l *Listener) parseTLS(spec string, enabled bool) (rest string, err error) {
	prefix, rest, _ := strings.Cut(spec, ":")
	policy, ok := tlsPrefixes[prefix]
	if !ok {
		policy, rest = certs.DefaultTLS, spec
	} else if !enabled {
		return "", fmt.Errorf("%s: needs TLS: add -Z", prefix)
	}
	if enabled && l.Transport == TCP {
		l.TLS = policy
	}
	return rest, nil
}

func (l *Listener) setProtocol(name string, c *Config) error {
	if name == "proxy" {
		return errors.New("warmcached has no proxy: remove proto[proxy]")
	}
	if err := checkChoice(name, []string{"ascii", "binary", "negotiating"}); err != nil {
		return fmt.Errorf("protocol %w", err)
	}
	// With a login, c.Protocol is the only protocol in which a client can give it.
	needsLogin := c.SASL || c.AuthFile != ""
	switch {
	case name == "negotiating" && !needsLogin:
		l.Protocol = ProtocolAuto
	case name == "negotiating":
	case needsLogin && Protocol(name) != c.Protocol:
		return fmt.Errorf("clients log in with the %s protocol: remove proto[%s]", c.Protocol, name)
	default:
		l.Protocol = Protocol(name)
	}
	return nil
}

var errBadAddress = errors.New("is not HOST, HOST:PORT or [IPV6]:PORT")

func (l *Listener) parseAddress(spec string) error {
	host := spec
	if inner, rest, ok := cutLabel(spec, "[", "]"); ok && rest == "" {
		host = inner
	} else if name, port, err := net.SplitHostPort(spec); err == nil {
		n, err := parseInt(port, -1, 65535)
		if err != nil {
			return fmt.Errorf("port %w", err)
		}
		host, l.Port = name, max(n, 0)
	}
	addr, err := netip.ParseAddr(host)
	switch {
	case err == nil:
		l.Host = addr.String()
	case host == "*":
		l.Host = ""
	case !isHostName(host):
		return errBadAddress
	default:
		l.Host = host
	}
	return nil
}

func isHostName(host string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyz0123456789._-"
	return host != "" && host[0] != '-' && strings.Trim(strings.ToLower(host), allowed) == ""
}

// cutLabel splits a spec of the form opening + label + closing + rest.
func cutLabel(spec, opening, closing string) (label, rest string, ok bool) {
	spec, ok = strings.CutPrefix(spec, opening)
	if !ok {
		return "", "", false
	}
	return strings.Cut(spec, closing)
}
