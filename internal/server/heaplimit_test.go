package server

import (
	"testing"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
)

func TestHeapGetsWhatTheCacheLeaves(t *testing.T) {
	const mb = 1 << 20
	for name, c := range map[string]struct {
		limit, cache int64
		resident     bool
		want         int64
	}{
		"a fifth more than the cache": {9830, 8192, true, 1216},
		"hardly more than the cache":  {70, 64, true, 16},
		"a small file on disk":        {1000, 64, false, 701},
		"a file on disk that is over": {1000, 8192, false, 374},
	} {
		if got, ok := heapBytes(sysmem.Limit{Bytes: c.limit * mb, Cgroup: true}, c.cache*mb, c.resident); !ok || got/mb != c.want {
			t.Errorf("%s: %d MB, %v", name, got/mb, ok)
		}
	}
	if _, ok := heapBytes(sysmem.Limit{Bytes: 1000 * mb}, 64*mb, true); ok {
		t.Error("the machine's size was taken for a container's limit")
	}
}
