package recovery

import (
	"path/filepath"
	"testing"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A repair that is cut short must leave a file that gets the pass, and one of mixed age
// still untrusted.
func TestRepairMarksTheFileOnlyAsFarAsItHasCome(t *testing.T) {
	for _, c := range []struct {
		end    func(*mmapstore.File) error
		during mmapstore.Condition
	}{{(*mmapstore.File).Close, mmapstore.Crashed}, {(*mmapstore.File).Abandon, mmapstore.Rebooted}} {
		path := filepath.Join(t.TempDir(), "cache")
		open := func(options mmapstore.Options) *mmapstore.File {
			file, err := mmapstore.Open(path, options)
			must(t, err)
			return file
		}
		expect := func(want mmapstore.Condition) {
			file := open(mmapstore.Options{ReadOnly: true, Unlocked: true, BootID: mmapstore.BootID{2}})
			defer file.Close()
			if got := file.Status().Condition; got != want {
				t.Errorf("the condition is %d, want %d", got, want)
			}
		}
		file := open(mmapstore.Options{Create: true, BootID: mmapstore.BootID{1}})
		must(t, file.Format(mmapstore.MinSize, mmapstore.Superblock{Shards: 1, ChunkSizes: slabs.ChunkSizes(0, 0)}, func() {}))
		must(t, c.end(file))
		file = open(mmapstore.Options{BootID: mmapstore.BootID{2}})
		_, err := Repair(file, Options{OnShard: func(*Shard) { expect(c.during) }})
		must(t, err)
		expect(mmapstore.Crashed)
		must(t, file.Close())
	}
}
