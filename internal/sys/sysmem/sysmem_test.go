package sysmem

import (
	"testing"
	"testing/fstest"
)

func TestRead(t *testing.T) {
	const (
		mb       = 1 << 20
		noSwap   = "MemTotal:        1048576 kB\nSwapTotal:             0 kB\n"
		withSwap = "MemTotal:        1048576 kB\nSwapTotal:        524288 kB\n"
		version2 = "21 27 0:20 / /proc rw - proc proc rw\n30 22 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n"
		version1 = "34 31 0:31 /pod /cpu rw - cgroup cgroup rw,cpu\n35 31 0:32 /pod /cg rw - cgroup cgroup rw,memory\n"
	)
	for name, c := range map[string]struct {
		meminfo, mounts, groups string
		files                   map[string]string
		want                    Limit
	}{
		"nothing known":    {},
		"no limit":         {withSwap, version2, "0::/a\n", map[string]string{"cg/a/memory.max": "max\n"}, Limit{1536 * mb, false}},
		"a parent's limit": {noSwap, version2, "0::/a/b\n", map[string]string{"cg/a/memory.max": "104857600\n"}, Limit{100 * mb, true}},
		"swap allowed":     {withSwap, version2, "0::/\n", map[string]string{"cg/memory.max": "104857600\n"}, Limit{612 * mb, true}},
		"swap forbidden": {
			withSwap, version2, "0::/\n", map[string]string{"cg/memory.max": "104857600\n", "cg/memory.swap.max": "0\n"}, Limit{100 * mb, true},
		},
		"outside the namespace": {noSwap, version2, "0::/../b\n", map[string]string{"cg/memory.max": "104857600\n"}, Limit{1024 * mb, false}},
		"version 1, no limit": {
			noSwap, version1, "4:memory:/pod\n", map[string]string{"cg/memory.limit_in_bytes": "9223372036854771712\n"}, Limit{1024 * mb, false},
		},
		"version 1, with swap": {
			withSwap, version1, "1:cpu:/pod\n4:memory:/pod/c\n",
			map[string]string{"cg/c/memory.limit_in_bytes": "104857600\n", "cg/c/memory.memsw.limit_in_bytes": "209715200\n"}, Limit{200 * mb, true},
		},
	} {
		root := fstest.MapFS{
			"proc/meminfo": {Data: []byte(c.meminfo)}, "proc/self/mountinfo": {Data: []byte(c.mounts)}, "proc/self/cgroup": {Data: []byte(c.groups)},
		}
		for file, text := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := read(root); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestCheck(t *testing.T) {
	limit := Limit{100 << 20, true}
	if limit.Check(99<<20) != nil || (Limit{}).Check(1<<40) != nil {
		t.Error("a cache that fits was refused")
	}
	const want = "a cache of 256 MB does not fit in the 100 MB of memory and swap that its cgroup allows"
	if err := limit.Check(256 << 20); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
