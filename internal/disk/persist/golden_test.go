package persist_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/slabs"
)

func (r *rig) copyFolder(from string) {
	entries, err := os.ReadDir(from)
	must(r.t, err)
	for _, entry := range entries {
		contents, err := os.ReadFile(filepath.Join(from, entry.Name()))
		must(r.t, err)
		file, err := r.disk.Open(filepath.Join(dir, entry.Name()), disk.Create)
		must(r.t, err)
		_, err = file.WriteAt(contents, 0)
		must(r.t, errors.Join(err, file.Close()))
	}
}

// The folders in testdata are never written anew: a new format adds its own. Both had the
// same commands. In the checkpointed one, key00000 and key00001 have tombstones, and
// key00002 is in the journal.
func TestGoldenFoldersLoadWhole(t *testing.T) {
	for name, reason := range map[string]string{"v1-saved": "saved", "v1-checkpointed": "checkpoint"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, 0)
			r.copyFolder(filepath.Join("testdata", name))
			r.now.Add(60)
			r.start()
			if stats := r.saver.Stats(); r.store.Origin().Reason != reason || stats.Loaded != 102 || stats.Errors != 0 {
				t.Fatalf("%+v, %+v", r.store.Origin(), stats)
			}
			r.expect("key00000", "")
			r.expect("key00001", "replaced")
			r.expect("key00002", "")
			r.expect("large", strings.Repeat("0123456789", 9_000))
			var flags, binary, stale cache.Item
			r.do(func(w *cache.Worker) {
				for key, item := range map[string]*cache.Item{"flags": &flags, "\x00 binary": &binary, "stale": &stale} {
					w.Get(w.Key([]byte(key)), &cache.GetOp{}, item)
				}
			})
			const meta = slabs.ItemStale | slabs.ItemTokenSent | slabs.ItemFetched
			if flags.ClientFlags != 42 || flags.CAS != 7 || flags.Expiry != 1_800_003_600 || flags.Idle != 60 ||
				!binary.Flags.Has(slabs.ItemKeyBinary) || stale.Flags&meta != meta {
				t.Errorf("%+v\n%+v\n%+v", flags, binary, stale)
			}
			if n := r.count("key", 3, 100); n != 97 {
				t.Errorf("%d of 97 keys are there", n)
			}
			r.now.Add(7200) // A delayed flush comes due.
			r.expect("large", "")
		})
	}
}
