package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/certs"
)

// An option is one name of -o.
type option struct {
	usage string // "name", or "name=VALUE" if it takes one
	help  string
	apply action
}

// An action takes an option's value, which is empty if it has none.
type action func(p *parser, value string) error

// options are the -o options that have an effect, in the order of the help.
var options = []option{
	{"idle_timeout=SECONDS", "Close a connection idle for this long (default 0, never).",
		number(0, math.MaxInt32, func(p *parser, n int) { p.config.IdleTimeout = time.Duration(n) * time.Second })},
	{"maxconns_fast", "Past -c, refuse new connections with an error (default).",
		toggle(func(c *Config) { c.MaxConnsFast = true })},
	{"no_maxconns_fast", "Past -c, leave new connections waiting.",
		toggle(func(c *Config) { c.MaxConnsFast = false })},
	{"read_buf_mem_limit=MB", "Memory for all read buffers together (default 0, no limit).",
		number(0, math.MaxInt32, func(p *parser, n int) { p.config.ReadBufferBytes = int64(n) << 20 })},
	{"watcher_logbuf_size=KB", "Buffer of each watch connection (default 256).",
		number(1, 1<<20, func(p *parser, n int) { p.config.WatcherBufferBytes = n << 10 })},
	{"track_sizes", "Turn on stats sizes.",
		toggle(func(c *Config) { c.TrackSizes = true })},

	{"lru_crawler", "Reclaim expired items in the background (default).",
		toggle(func(c *Config) { c.Crawler = true })},
	{"no_lru_crawler", "Do not.",
		toggle(func(c *Config) { c.Crawler = false })},
	{"lru_crawler_sleep=MICROS", "The crawler's pause between batches (default 100).",
		number(0, 1e6, func(p *parser, n int) { p.config.CrawlerSleep = time.Duration(n) * time.Microsecond })},
	{"lru_crawler_tocrawl=N", "Most items per class in one crawl (default 0, all).",
		number(0, math.MaxUint32, func(p *parser, n int) { p.config.CrawlerToCrawl = uint32(n) })},
	{"lru_maintainer", "Evict by the scan-resistant policy (default).",
		toggle(func(c *Config) { c.FlatLRU = false })},
	{"no_lru_maintainer", "Evict in strict LRU order.",
		toggle(func(c *Config) { c.FlatLRU = true })},
	{"slab_reassign", "Let pages move between size classes (default).",
		toggle(func(c *Config) { c.SlabReassign = true })},
	{"no_slab_reassign", "Do not.",
		toggle(func(c *Config) { c.SlabReassign = false })},
	{"slab_automove[=0|1|2]", "Move pages as demand shifts; 0 is off (default 1).", setAutomove},
	{"no_slab_automove", "The same as slab_automove=0.",
		toggle(func(c *Config) { c.SlabAutomove = 0 })},
	{"modern", "The defaults; changes nothing.",
		toggle(func(*Config) {})},
	{"no_modern", "All five no_ options above.",
		toggle(func(c *Config) {
			c.MaxConnsFast, c.Crawler, c.FlatLRU, c.SlabReassign, c.SlabAutomove = false, false, true, false, 0
		})},

	{"ssl_chain_cert=PATH", "The server's certificate chain, in PEM.",
		filePath(func(c *Config) *string { return &c.TLS.ChainFile })},
	{"ssl_key=PATH", "Its private key, unless that is in the chain's file.",
		filePath(func(c *Config) *string { return &c.TLS.KeyFile })},
	{"ssl_keyformat=1|2", "The key is PEM (1, default) or DER (2).",
		number(1, 2, func(p *parser, n int) { p.config.TLS.KeyFormat = certs.KeyFormat(n) })},
	{"ssl_ca_cert=PATH", "The authorities for client certificates, in PEM.",
		filePath(func(c *Config) *string { return &c.TLS.CAFile })},
	{"ssl_verify_mode=0..3", "Client certificates: 0 none (default), 1 optional, 2 or 3 required.",
		number(0, 3, func(p *parser, n int) { p.config.TLS.VerifyMode = certs.VerifyMode(n) })},
	{"ssl_min_version=0..3", "Oldest version allowed, as in TLS 1.N (default 2).",
		number(0, 3, func(p *parser, n int) { p.config.TLS.MinVersion = tls.VersionTLS10 + uint16(n) })},
	{"ssl_ciphers=LIST", "Ciphers for TLS 1.2 and older, as an OpenSSL list.", setCiphers},
	{"ssl_session_cache", "Let clients resume sessions.",
		toggle(func(c *Config) { c.TLS.SessionCache = true })},
	{"ssl_wbuf_size=KB", "Answers gathered for one TLS write (default 16).",
		number(1, 1<<20, func(p *parser, n int) { p.config.TLS.WriteBufferBytes = n << 10 })},
}

func (o option) name() string {
	if end := strings.IndexAny(o.usage, "[="); end >= 0 {
		return o.usage[:end]
	}
	return o.usage
}

// applyOptions applies the value of one -o.
func (p *parser) applyOptions(list string) error {
	for item := range strings.SplitSeq(list, ",") {
		if strings.TrimSpace(item) == "" {
			continue
		}
		name, value, _ := strings.Cut(item, "=")
		name = strings.TrimSpace(name)
		if err := p.applyOption(name, strings.TrimSpace(value)); err != nil {
			return fmt.Errorf("-o %q: %w", name, err)
		}
	}
	return nil
}

func (p *parser) applyOption(name, value string) error {
	if i := slices.IndexFunc(options, func(o option) bool { return o.name() == name }); i >= 0 {
		return options[i].apply(p, value)
	}
	if check, ok := inertOptions[name]; ok {
		p.noticeInert("-o " + name)
		return check(p, value)
	}
	if feature, ok := missingFeature(name); ok {
		return fmt.Errorf("warmcached has no %s: remove the option", feature)
	}
	return errors.New("unknown option (see --help)")
}

// toggle is the action of an option without a value. memcached ignores a
// value here, so that lru_crawler=0 turns the crawler on; we say so instead.
func toggle(set func(*Config)) action {
	return func(p *parser, value string) error {
		if value != "" && !slices.Contains([]string{"1", "true", "yes", "on"}, value) {
			return fmt.Errorf("takes no value: remove %q", "="+value)
		}
		set(&p.config)
		return nil
	}
}

func number(low, high int, set func(*parser, int)) action {
	return func(p *parser, value string) error {
		if value == "" {
			return errNoValue
		}
		n, err := parseInt(value, low, high)
		if err == nil {
			set(p, n)
		}
		return err
	}
}

func filePath(field func(*Config) *string) action {
	return func(p *parser, value string) error {
		if value == "" {
			return errNoValue
		}
		*field(&p.config) = value
		return nil
	}
}

func setAutomove(p *parser, value string) (err error) {
	p.config.SlabAutomove = 1
	if value != "" {
		p.config.SlabAutomove, err = parseInt(value, 0, 2)
	}
	return err
}

func setCiphers(p *parser, value string) error {
	if value == "" {
		return errNoValue
	}
	_, skipped, err := certs.ParseCiphers(value)
	if len(skipped) > 0 {
		p.notice("-o ssl_ciphers: skipping what warmcached does not have: " + strings.Join(skipped, ", "))
	}
	p.config.TLS.Ciphers = value
	return err
}
