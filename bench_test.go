package warmcached

import (
	"encoding/binary"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

// BenchmarkCalls is for profiles. bench/library has the figures.
func BenchmarkCalls(b *testing.B) {
	const items = 1_000_000
	c, err := Open(filepath.Join(filetest.Dir(b), "cache"), &Options{Size: 512 << 20})
	if err != nil {
		b.Fatal(err)
	}
	defer c.Close()
	set := func(key, value []byte) {
		if err := c.Set(key, value, 0); err != nil {
			b.Error(err)
		}
	}
	for n := range uint64(items) {
		set(binary.BigEndian.AppendUint64(make([]byte, 8, 16), n), make([]byte, 100))
	}
	for name, call := range map[string]func(key, value []byte){"Get": func(key, dst []byte) { c.Get(dst[:0], key) }, "Set": set} {
		b.Run(name, func(b *testing.B) {
			b.RunParallel(func(pb *testing.PB) {
				for key, value := make([]byte, 16, 128), make([]byte, 100, 256); pb.Next(); {
					binary.BigEndian.PutUint64(key[8:], rand.Uint64N(items))
					call(key, value)
				}
			})
		})
	}
}
