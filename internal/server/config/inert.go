package config

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// inertOptions tune parts of memcached that warmcached does not have. They are
// accepted so that start scripts carry over, and checked against memcached's limits so
// that a script which works here also works there.
var inertOptions = map[string]action{
	"hashpower":            inRange(12, 32),
	"hash_algorithm":       checkHashAlgorithm,
	"no_hashexpand":        anything,
	"hot_lru_pct":          number(1, 79, func(p *parser, n int) { p.tuning.hotPercent = n }),
	"warm_lru_pct":         number(1, 79, func(p *parser, n int) { p.tuning.warmPercent = n }),
	"hot_max_factor":       positiveUpTo(math.MaxFloat64),
	"warm_max_factor":      positiveUpTo(math.MaxFloat64),
	"temporary_ttl":        number(math.MinInt32, math.MaxInt32, func(p *parser, _ int) { p.tuning.temporaryLRU = true }),
	"tail_repair_time":     inRange(10, math.MaxInt32),
	"slab_automove_ratio":  positiveUpTo(1),
	"slab_automove_window": inRange(3, 1800),
	"slab_chunk_max":       number(1, 1024, func(p *parser, n int) { p.tuning.chunkBytes = n << 10 }),
	"slab_sizes":           checkSlabSizes,
	"no_chunked_items":     anything,
	"worker_logbuf_size":   inRange(0, maxUint32),
	"resp_obj_mem_limit":   anything,
	"inline_ascii_resp":    anything,
	"no_inline_ascii_resp": anything,
	"no_drop_privileges":   anything,
	"relaxed_privileges":   anything,
	"ext_io_depth":         inRange(0, maxUint32),
	"ext_low_ttl":          inRange(0, maxUint32),
	"ext_compact_under":    inRange(0, maxUint32),
	"ext_drop_under":       inRange(0, maxUint32),
	"ssl_kernel_tls":       anything,
}

// missingFeature names what an option asks for, if warmcached lacks it and
// running without it would mislead.
func missingFeature(option string) (feature string, missing bool) {
	switch {
	case strings.HasPrefix(option, "proxy_"):
		return "proxy", true
	case option == "drop_privileges":
		return "system-call filter of its own (systemd's SystemCallFilter gives one)", true
	case option == "sock_cookie_id":
		return "socket marking", true
	}
	return "", false
}

// tuning holds the inert values that memcached checks against one another.
type tuning struct {
	hotPercent   int
	warmPercent  int
	temporaryLRU bool
	chunkBytes   int // 0 if not given
}

func defaultTuning() tuning {
	return tuning{hotPercent: 20, warmPercent: 40}
}

func (p *parser) checkTuning() error {
	t, c := p.tuning, &p.config
	switch {
	case t.hotPercent+t.warmPercent > 80:
		return fmt.Errorf("-o hot_lru_pct=%d and warm_lru_pct=%d add up to more than 80: lower one", t.hotPercent, t.warmPercent)
	case t.temporaryLRU && c.FlatLRU:
		return errors.New("-o temporary_ttl needs lru_maintainer: remove it, or no_lru_maintainer and no_modern")
	case t.chunkBytes != 0 && (c.MaxItemBytes%t.chunkBytes != 0 || (1<<20)%t.chunkBytes != 0):
		return fmt.Errorf("-o slab_chunk_max=%d must divide both -I and 1024 kilobytes: remove it", t.chunkBytes>>10)
	case p.flags.NAPIIDs > c.Threads:
		return fmt.Errorf("%s is more than the %d workers of -t: remove it", p.cite("-N", "napi-ids"), c.Threads)
	}
	if p.flags.NAPIIDs > 0 {
		p.noticeInert("-N")
	}
	return nil
}

func (p *parser) noticeInert(spelling string) {
	p.notice(spelling + " tunes memcached's internals and has no effect here")
}

func anything(*parser, string) error { return nil }

func inRange(low, high int) action {
	return number(low, high, func(*parser, int) {})
}

func positiveUpTo(high float64) action {
	return func(_ *parser, value string) error {
		x, err := flagvalue.ParseAbove(value, 0)
		if x > high {
			return fmt.Errorf("%q is above %g", value, high)
		}
		return err
	}
}

func checkHashAlgorithm(_ *parser, value string) error {
	return checkChoice(value, []string{"jenkins", "murmur3", "xxh3"})
}

func checkSlabSizes(_ *parser, value string) error {
	const maxSizes, alignBytes = 62, 8
	sizes := strings.Split(value, "-")
	if len(sizes) > maxSizes {
		return fmt.Errorf("has more than %d sizes", maxSizes)
	}
	last := 0
	for _, text := range sizes {
		var err error
		last, err = parseInt(text, last+alignBytes+1, 1<<20)
		if err != nil {
			return fmt.Errorf("needs rising sizes such as 100-200-400: %w", err)
		}
	}
	return nil
}
