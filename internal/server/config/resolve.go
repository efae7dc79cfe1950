package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/server/certs"
)

// resolve settles what depends on more than one flag, once all are known.
func (p *parser) resolve() error {
	p.flags.copyTo(&p.config)
	p.config.PortFile = p.getenv("MEMCACHED_PORT_FILENAME")
	for _, step := range []func() error{
		p.checkSizes,
		p.checkTuning,
		p.resolveLogin,
		p.resolveListeners,
		p.checkTLS,
		p.checkFlash,
		p.checkPersist,
		p.resolveCacheFile,
		p.resolveMetrics,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) checkSizes() error {
	c := &p.config
	maxItem := cmp.Or(c.MaxItemBytes, 1<<20) // The default will do here: no chunk is nearly so large.
	switch {
	case c.MemoryBytes != 0 && int64(c.MaxItemBytes) > c.MemoryBytes/2:
		return fmt.Errorf("%s allows items of %d bytes, more than half of the %d MB of %s: lower -I or raise -m",
			p.cite("-I", "max-item-size"), c.MaxItemBytes, c.MemoryBytes>>20, p.cite("-m", "memory-limit"))
	case c.MinItemSpace > maxItem:
		return fmt.Errorf("%s is more than the %d bytes of -I: lower -n", p.cite("-n", "slab-min-size"), maxItem)
	}
	return nil
}

// resolveLogin leaves no way in that bypasses the login: each kind exists in
// one protocol only, and UDP has neither.
func (p *parser) resolveLogin() error {
	c := &p.config
	var flag string
	var protocol Protocol
	switch {
	case c.SASL && c.AuthFile != "":
		return conflict(p.cite("-S", "enable-sasl"), p.cite("-Y", "auth-file"), "they need different protocols")
	case c.SASL:
		flag, protocol = p.cite("-S", "enable-sasl"), ProtocolBinary
		c.SASLFile = p.getenv("MEMCACHED_SASL_PWDB")
	case c.AuthFile != "":
		flag, protocol = p.cite("-Y", "auth-file"), ProtocolASCII
	default:
		c.Protocol = cmp.Or(c.Protocol, ProtocolAuto)
		return nil
	}
	c.Protocol = cmp.Or(c.Protocol, protocol)
	switch {
	case c.Protocol != protocol:
		return conflict(flag, p.cite("-B "+string(c.Protocol), "protocol"), "that login needs -B "+string(protocol))
	case c.UDPPort != 0:
		return conflict(flag, p.cite("-U", "udp-port"), "UDP clients cannot log in")
	case c.SASL && c.SASLFile == "":
		return fmt.Errorf("%s needs passwords: set MEMCACHED_SASL_PWDB to a file of user:password lines", flag)
	}
	return nil
}

func (p *parser) checkTLS() error {
	c := &p.config
	switch {
	case !c.TLS.Enabled:
		if c.TLS != certs.DefaultOptions() {
			p.notice("the -o ssl_* options have no effect without -Z: connections are not encrypted")
		}
		return nil
	case c.Port == 0:
		return conflict(p.cite("-Z", "enable-ssl"), p.cite("-p 0", "port"), "TLS needs a TCP port")
	case c.TLS.ChainFile == "":
		return fmt.Errorf("%s needs a certificate: add -o ssl_chain_cert=PATH,ssl_key=PATH", p.cite("-Z", "enable-ssl"))
	}
	for _, l := range c.Listeners {
		if l.Transport != TCP {
			p.notice(fmt.Sprintf("-Z covers TCP only: %s clients are neither encrypted nor asked for a certificate", l.Transport))
		}
		if c.TLS.ClientAuth(l.TLS) != tls.NoClientCert && c.TLS.CAFile == "" {
			p.notice("no client certificate will be accepted: add -o ssl_ca_cert=PATH")
		}
	}
	return nil
}

func (p *parser) checkPersist() error {
	const shortestCheckpoint = 10 * time.Millisecond
	c := &p.config
	// An image or a package can bring --persist along, and --ephemeral has always meant "keep nothing".
	if c.Ephemeral && p.origins["ephemeral"] == "" && p.origins["persist"] != "" && c.Checkpoint == 0 {
		p.notice("--ephemeral turns " + p.cite("--persist", "persist") + " off: give both on the command line to save a cache that has no file")
		c.PersistDir, c.UnusedPersistDir = "", c.PersistDir
	}
	switch {
	case c.Checkpoint > 0 && c.PersistDir == "" && len(c.Flash.Files) == 0:
		return fmt.Errorf("%s needs a folder to write to: add --persist DIR", p.cite("--checkpoint", "checkpoint"))
	case c.Checkpoint > 0 && c.Checkpoint < shortestCheckpoint:
		return fmt.Errorf("%s is too short: give %s or more, or 0 for no checkpoints", p.cite("--checkpoint", "checkpoint"), shortestCheckpoint)
	case c.MaxStale > 0 && c.MaxStale < time.Second:
		return fmt.Errorf("%s is too short: give 1s or more, or 0 to keep the items' TTLs", p.cite("--max-stale", "max-stale"))
	case c.CheckpointWindow > 0 && c.Checkpoint == 0:
		return fmt.Errorf("%s has no effect without checkpoints: add --checkpoint TIME", p.cite("--checkpoint-window", "checkpoint-window"))
	}
	return nil
}

func (p *parser) resolveCacheFile() (err error) {
	c := &p.config
	switch {
	case c.Ephemeral && c.MemoryFile != "":
		return conflict(p.cite("--ephemeral", "ephemeral"), p.cite("-e", "memory-file"), "one keeps the cache and the other does not")
	case c.Ephemeral && c.Takeover:
		return conflict(p.cite("--ephemeral", "ephemeral"), p.cite("--takeover", "takeover"), "a takeover needs the cache file")
	}
	if len(c.Listeners) > 0 {
		c.CacheName, err = cacheName(c.Listeners[0])
		if err != nil {
			return err
		}
	}
	if c.CacheName != "" || c.MemoryFile != "" || c.Ephemeral {
		return nil
	}
	if c.Takeover {
		return errors.New("--takeover cannot find the cache file of a server with no fixed port: add -e")
	}
	c.Ephemeral = true
	if c.PersistDir == "" && len(c.Flash.Files) == 0 {
		p.notice("a server with no fixed port has no default cache file: add -e to keep the cache across restarts")
	}
	return nil
}

// cacheName is empty for a listener whose address differs at each start.
func cacheName(l Listener) (string, error) {
	if l.Transport == Unix {
		path, err := filepath.Abs(l.Path)
		if err != nil {
			return "", fmt.Errorf("-s %q: %w: give an absolute path", l.Path, err)
		}
		return path, nil
	}
	if l.Port == 0 {
		return "", nil
	}
	name := strconv.Itoa(l.Port)
	if l.Host != loopback {
		name += "@" + cmp.Or(l.Host, "all")
	}
	if l.Transport == UDP {
		name = "udp-" + name
	}
	return name, nil
}

func (p *parser) resolveMetrics() error {
	if p.flags.Metrics == "" {
		return nil
	}
	host, port, err := net.SplitHostPort(p.flags.Metrics)
	if err == nil {
		_, err = parseInt(port, 0, 65535)
	}
	if err != nil {
		return fmt.Errorf("%s: %q is not HOST:PORT or :PORT", p.cite("--metrics", "metrics"), p.flags.Metrics)
	}
	switch host {
	case "":
		host = loopback
	case "*":
		host = ""
	}
	p.config.MetricsAddr = net.JoinHostPort(host, port)
	return nil
}

func conflict(first, second, reason string) error {
	return fmt.Errorf("%s cannot be used with %s, since %s: remove one", first, second, reason)
}
