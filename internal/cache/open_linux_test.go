package cache

import (
	"testing"

	"golang.org/x/sys/unix"
)

// Here there is no room for a copy either, so the last shrink is done in place.
func TestFullFilesystem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=6m"); err != nil {
		t.Skipf("cannot mount a small filesystem: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	expectNoRoom(t, dir+"/cache")
}
