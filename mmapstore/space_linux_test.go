package mmapstore

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
)

// override sets one of the package's variables for a test.
func override[T any](t *testing.T, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

func TestGrowthPastTheMemoryLimitIsRefused(t *testing.T) {
	override(t, &memoryLimit, func() sysmem.Limit { return sysmem.Limit{Bytes: 8 << 20} })
	f, err := Ephemeral()
	must(t, err)
	must(t, f.Format(MinSize, Superblock{Shards: 1}, func() {}))
	must(t, f.Grow(4<<20))
	if err := f.Grow(16 << 20); !errors.Is(err, ErrNoRoom) || f.Size() != 4<<20 {
		t.Errorf("got %v, and a size of %d", err, f.Size())
	}
	must(t, f.Close())
}

func TestReleaseKeepsTheListOfPages(t *testing.T) {
	f := formatted(t)
	var want []PageID
	for range 10 {
		page, _ := f.Take()
		f.Assign(page, Owner{Kind: 1})
		want = append(want, page)
	}
	for _, i := range []int{0, 8, 3, 6, 0} {
		f.Release(want[i], 0)
		free := f.FreePages()
		f.Release(want[i], 0) // A second time changes nothing.
		want = slices.Delete(want, i, i+1)
		if got := slices.Sorted(slices.Values(f.PagesOf(nil, 0))); !slices.Equal(got, want) || f.FreePages() != free {
			t.Fatalf("the shard has pages %v, want %v", got, want)
		}
	}
	must(t, f.Close())
}

func statusOf(t *testing.T, path string) Status {
	t.Helper()
	f, err := Open(path, Options{ReadOnly: true})
	must(t, err)
	must(t, f.Abandon())
	return f.Status()
}

// run opens a file as a server does, and ends as told.
func run(t *testing.T, path string, meanwhile func(*File), end func(*File) error) {
	f, err := Open(path, Options{Create: true, Witness: true})
	must(t, err)
	if f.InMemory() {
		t.Skip("the temporary folder is not on a disk")
	}
	if f.Status().Condition.Trusted() {
		must(t, f.Begin())
	} else {
		must(t, f.Format(MinSize, Superblock{Shards: 1, Seed: 7}, func() {}))
	}
	meanwhile(f)
	f.Update(func(super *Superblock) { super.Served++ })
	must(t, end(f))
}

func TestOldStateWrittenBackIsNoticed(t *testing.T) {
	override(t, &witnessPrefix, filepath.Join(t.TempDir(), "witness"))
	path := filepath.Join(t.TempDir(), "cache")
	var snapshot []byte
	take := func(*File) { snapshot, _ = os.ReadFile(path) }
	run(t, path, take, (*File).Abandon)
	if status := statusOf(t, path); status.Condition != Crashed {
		t.Fatalf("after a kill: %+v", status)
	}
	must(t, os.WriteFile(path, snapshot, 0o600))
	if status := statusOf(t, path); status.Condition != Copied || !status.RolledBack {
		t.Fatalf("after a rollback: %+v", status)
	}

	run(t, path, func(*File) {}, (*File).Close)
	take(nil)
	run(t, path, func(*File) {}, (*File).Close)
	must(t, os.WriteFile(path, snapshot, 0o600))
	if status := statusOf(t, path); status.Condition != Closed {
		t.Fatalf("after a closed backup was copied back: %+v", status)
	}
}

func TestVolumeThatWasRolledBackOrMountedAgain(t *testing.T) {
	override(t, &witnessPrefix, filepath.Join(t.TempDir(), "witness"))
	dir := t.TempDir()
	shell := func(script string) error {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir = dir
		return cmd.Run()
	}
	t.Cleanup(func() { _ = shell("umount -l other volume") })
	if err := shell("mkdir volume other; truncate -s 16M image; mkfs.ext4 -q image; mount -o loop image volume"); err != nil {
		t.Skipf("cannot mount an ext4 image: %v", err)
	}
	path := dir + "/volume/cache"
	run(t, path, func(*File) {}, (*File).Abandon)
	must(t, shell("mount --bind volume other")) // as a new container has it
	if status := statusOf(t, dir+"/other/cache"); status.Condition != Crashed {
		t.Errorf("through another mount point: %+v", status)
	}
	must(t, shell("umount other volume; mount -o loop image volume"))
	if status := statusOf(t, path); status.Condition != Copied || !status.Remounted {
		t.Errorf("left open and mounted again: %+v", status)
	}

	run(t, path, func(*File) {}, (*File).Close)
	must(t, shell("umount volume; cp image snapshot; mount -o loop image volume"))
	if status := statusOf(t, path); status.Condition != Closed {
		t.Errorf("closed and mounted again: %+v", status)
	}
	run(t, path, func(*File) { time.Sleep(2 * timestampLag) }, (*File).Close)
	must(t, shell("umount volume; mount -o loop snapshot volume"))
	if status := statusOf(t, path); status.Condition != Copied || !status.RolledBack {
		t.Errorf("closed and rolled back: %+v", status)
	}
}
