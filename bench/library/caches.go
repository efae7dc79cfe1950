package main

import (
	"os"
	"path/filepath"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/maypok86/otter/v2"

	"github.com/warmcached/warmcached"
)

// cache is what the three have in common.
type cache interface {
	set(key, value []byte)
	get(dst, key []byte) ([]byte, bool)
	close()
}

// contender opens an empty cache of a size, with its files in a folder.
type contender struct {
	name string
	open func(dir string, size int) cache
}

var contenders = []contender{
	{"warmcached", func(dir string, size int) cache { return openWarm(dir, &warmcached.Options{Size: int64(size)}) }},
	{"fastcache", func(_ string, size int) cache { return fast{fastcache.New(size)} }},
	{"otter", func(_ string, size int) cache {
		return heap{otter.Must(&otter.Options[string, []byte]{
			MaximumWeight: uint64(size),
			Weigher:       func(key string, value []byte) uint32 { return uint32(len(key) + len(value)) },
		})}
	}},
}

type warm struct {
	*warmcached.Cache
	path string
}

func openWarm(dir string, options *warmcached.Options) warm {
	path := filepath.Join(dir, "warmcached")
	c, err := warmcached.Open(path, options)
	must(err)
	return warm{c, path}
}

func (c warm) set(key, value []byte)              { must(c.Set(key, value, 0)) }
func (c warm) get(dst, key []byte) ([]byte, bool) { return c.Get(dst, key) }

func (c warm) close() {
	must(c.Close())
	must(os.Remove(c.path))
}

type fast struct{ *fastcache.Cache }

func (c fast) set(key, value []byte)              { c.Set(key, value) }
func (c fast) get(dst, key []byte) ([]byte, bool) { return c.HasGet(dst, key) }
func (c fast) close()                             { c.Reset() }

// heap keeps Go values, so it copies here what the others copy themselves.
type heap struct{ *otter.Cache[string, []byte] }

func (c heap) set(key, value []byte) { c.Set(string(key), append([]byte(nil), value...)) }
func (c heap) close()                { c.InvalidateAll() }

func (c heap) get(dst, key []byte) ([]byte, bool) {
	value, ok := c.GetIfPresent(string(key))
	return append(dst, value...), ok
}
