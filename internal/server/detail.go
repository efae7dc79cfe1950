package server

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/protocol"
)

// maxPrefixes bounds the memory of "stats detail". Later prefixes are not counted.
const maxPrefixes = 10_000

// detail counts commands by the prefix of their key.
type detail struct {
	enabled atomic.Bool

	mu       sync.Mutex
	prefixes map[string]*prefixCounts
}

type prefixCounts struct{ gets, hits, sets, deletes uint64 }

func (d *detail) record(r *protocol.Request, ok bool, delimiter byte) {
	end := bytes.IndexByte(r.Key, delimiter)
	if end < 0 || r.Op == protocol.Arithmetic || bytes.ContainsAny(r.Key[:end], " \r\n") {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	counts := d.prefixes[string(r.Key[:end])]
	if counts == nil && len(d.prefixes) >= maxPrefixes {
		return
	}
	if counts == nil {
		counts = new(prefixCounts)
		if d.prefixes == nil {
			d.prefixes = make(map[string]*prefixCounts)
		}
		d.prefixes[string(r.Key[:end])] = counts
	}
	switch r.Op {
	case protocol.Store:
		counts.sets++
	case protocol.Delete:
		counts.deletes++
	default:
		counts.gets++
		if ok {
			counts.hits++
		}
	}
}

func (d *detail) dump() (out []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, prefix := range slices.Sorted(maps.Keys(d.prefixes)) {
		c := d.prefixes[prefix]
		out = fmt.Appendf(out, "PREFIX %s get %d hit %d set %d del %d\r\n", prefix, c.gets, c.hits, c.sets, c.deletes)
	}
	return append(out, "END\r\n"...)
}

func (d *detail) reset() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.prefixes = nil
}
