package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// An action takes an option's value, which is empty if it has none.
type action func(p *parser, value string) error

// options are the -o options that have an effect.
var options = map[string]action{
	"idle_timeout":        number(0, math.MaxInt32, func(p *parser, n int) { p.config.IdleTimeout = time.Duration(n) * time.Second }),
	"maxconns_fast":       toggle(func(c *Config) { c.MaxConnsFast = true }),
	"no_maxconns_fast":    toggle(func(c *Config) { c.MaxConnsFast = false }),
	"read_buf_mem_limit":  number(0, math.MaxInt32, func(p *parser, n int) { p.config.ReadBufferBytes = int64(n) << 20 }),
	"watcher_logbuf_size": number(1, 1<<20, func(p *parser, n int) { p.config.WatcherBufferBytes = n << 10 }),
	"track_sizes":         toggle(func(c *Config) { c.TrackSizes = true }),

	"lru_crawler":         toggle(func(c *Config) { c.Crawler = true }),
	"no_lru_crawler":      toggle(func(c *Config) { c.Crawler = false }),
	"lru_crawler_sleep":   number(0, 1e6, func(p *parser, n int) { p.config.CrawlerSleep = time.Duration(n) * time.Microsecond }),
	"lru_crawler_tocrawl": number(0, maxUint32, func(p *parser, n int) { p.config.CrawlerToCrawl = uint32(n) }),
	"lru_maintainer":      toggle(func(c *Config) { c.FlatLRU = false }),
	"no_lru_maintainer":   toggle(func(c *Config) { c.FlatLRU = true }),
	"slab_reassign":       toggle(func(c *Config) { c.SlabReassign = true }),
	"no_slab_reassign":    toggle(func(c *Config) { c.SlabReassign = false }),
	"slab_automove":       setAutomove,
	"no_slab_automove":    toggle(func(c *Config) { c.SlabAutomove = 0 }),
	"modern":              toggle(func(*Config) {}),
	"no_modern": toggle(func(c *Config) {
		c.MaxConnsFast, c.Crawler, c.FlatLRU, c.SlabReassign, c.SlabAutomove = false, false, true, false, 0
	}),

	"ext_path":                addFlashFile,
	"ext_page_size":           number(1, 1<<20, func(p *parser, n int) { p.config.Flash.SegmentBytes = int64(n) << 20 }),
	"ext_wbuf_size":           number(1, 1<<20, func(p *parser, n int) { p.config.Flash.WriteBuffer = n << 20 }),
	"ext_threads":             number(1, 1024, func(p *parser, n int) { p.config.Flash.Threads = n }),
	"ext_item_size":           number(0, maxUint32, func(p *parser, n int) { p.config.Flash.ItemSize = n }),
	"ext_item_age":            number(0, maxUint32, func(p *parser, n int) { p.config.Flash.ItemAge = uint32(n) }),
	"ext_recache_rate":        number(0, maxUint32, func(p *parser, n int) { p.config.Flash.RecacheRate = uint32(n) }),
	"ext_max_sleep":           number(0, maxUint32, func(p *parser, n int) { p.config.Flash.MaxSleep = time.Duration(n) * time.Microsecond }),
	"ext_max_frag":            ratio(func(c *Config) *float64 { return &c.Flash.MaxFrag }),
	"ext_drop_unread":         toggle(func(c *Config) { c.Flash.DropUnread = true }),
	"slab_automove_freeratio": ratio(func(c *Config) *float64 { return &c.Flash.FreeRatio }),

	"ssl_chain_cert":    filePath(func(c *Config) *string { return &c.TLS.ChainFile }),
	"ssl_key":           filePath(func(c *Config) *string { return &c.TLS.KeyFile }),
	"ssl_keyformat":     number(1, 2, func(p *parser, n int) { p.config.TLS.KeyFormat = certs.KeyFormat(n) }),
	"ssl_ca_cert":       filePath(func(c *Config) *string { return &c.TLS.CAFile }),
	"ssl_verify_mode":   number(0, 3, func(p *parser, n int) { p.config.TLS.VerifyMode = certs.VerifyMode(n) }),
	"ssl_min_version":   number(0, 3, func(p *parser, n int) { p.config.TLS.MinVersion = tls.VersionTLS10 + uint16(n) }),
	"ssl_ciphers":       setCiphers,
	"ssl_session_cache": toggle(func(c *Config) { c.TLS.SessionCache = true }),
	"ssl_wbuf_size":     number(1, 1<<20, func(p *parser, n int) { p.config.TLS.WriteBufferBytes = n << 10 }),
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
	if apply, ok := options[name]; ok {
		return apply(p, value)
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

// maxUint32 is the limit of an unsigned option. It is less where an int has 32 bits.
const maxUint32 = min(math.MaxUint32, math.MaxInt)

func number(low, high int, set func(*parser, int)) action {
	return func(p *parser, value string) error {
		if value == "" {
			return flagvalue.ErrMissing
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
			return flagvalue.ErrMissing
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
		return flagvalue.ErrMissing
	}
	_, skipped, err := certs.ParseCiphers(value)
	if len(skipped) > 0 {
		p.notice("-o ssl_ciphers: skipping what warmcached does not have: " + strings.Join(skipped, ", "))
	}
	p.config.TLS.Ciphers = value
	return err
}
