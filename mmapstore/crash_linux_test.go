//go:build crashpoints

package mmapstore

import (
	"path/filepath"
	"testing"
)

func TestCrashInAnUpdateIsNotTakenForARollback(t *testing.T) {
	override(t, &witnessPrefix, filepath.Join(t.TempDir(), "witness"))
	path := filepath.Join(t.TempDir(), "cache")
	run(t, path, func(f *File) {
		defer f.OnStore(nil)
		f.OnStore(func(Offset, int) {
			killed, err := Open(path, Options{ReadOnly: true, Unlocked: true})
			must(t, err)
			if status := killed.Status(); status.Condition != Crashed {
				t.Errorf("a kill here leaves %+v", status)
			}
			must(t, killed.Close())
		})
		f.Update(func(super *Superblock) { super.Served++ })
	}, (*File).Close)
}
