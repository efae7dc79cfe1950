package warmcached

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/disk/disktest"
)

func TestOpenContextWaitsUntilTheFilesAreFree(t *testing.T) {
	dir := filetest.Dir(t)
	for path, options := range map[string]Options{
		filepath.Join(dir, "cache"): {Size: 2 << 20},
		"":                          {Size: 2 << 20, PersistDir: filepath.Join(dir, "saved")},
	} {
		synctest.Test(t, func(t *testing.T) {
			old, err := Open(path, &options)
			must(t, err)
			must(t, old.Set(nth(0), []byte("warm"), 0))

			ctx, cancel := context.WithTimeoutCause(t.Context(), 2*lockWait, errors.New("a cause"))
			defer cancel()
			_, err = OpenContext(ctx, path, &options)
			if !errors.Is(err, ErrInUse) || !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("got %v", err)
			}

			time.AfterFunc(2*lockWait, func() { _ = old.Close() })
			next, err := OpenContext(t.Context(), path, &options)
			must(t, err)
			if value, _ := next.Get(nil, nth(0)); string(value) != "warm" {
				t.Errorf("got %q", value)
			}
			must(t, errors.Join(old.Close(), next.Close()))
		})
	}
}

func TestEndedContextOpensNothing(t *testing.T) {
	path := filepath.Join(filetest.Dir(t), "cache")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := OpenContext(ctx, path, nil)
	if _, statErr := os.Stat(path); !errors.Is(err, context.Canceled) || statErr == nil {
		t.Errorf("got %v, and for the file %v", err, statErr)
	}
}

// onModelDisk opens a cache whose save is on a disk in memory.
func onModelDisk(ctx context.Context, path string, disk *disktest.Disk) (*fixture, error) {
	options := &Options{Size: 4 << 20, PersistDir: "/saved", Checkpoint: time.Hour}
	c, err := open(ctx, path, options, openMode{now: time.Now, fs: disk, waitForLock: true})
	return &fixture{Cache: c, path: path}, err
}

// savedAndRebooted returns the path of a cache of which only the save is left.
func savedAndRebooted(t *testing.T, disk *disktest.Disk, items int) string {
	f, err := onModelDisk(t.Context(), filepath.Join(filetest.Dir(t), "cache"), disk)
	must(t, err)
	f.fill(t, items, 1000)
	must(t, f.Close())
	must(t, os.Remove(f.path))
	return f.path
}

func TestContextThatEndsDuringALoadLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := disktest.New()
		path := savedAndRebooted(t, disk, 1000)
		disk.Intercept(func(op disktest.Op) error {
			if op.Kind == disktest.OpRead && strings.Contains(op.Path, "items") {
				time.Sleep(time.Second)
			}
			return nil
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := onModelDisk(ctx, path, disk); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
		f, err := onModelDisk(t.Context(), path, disk)
		must(t, err)
		f.expectFilled(t, 1000, 1000)
		must(t, f.Close())
	})
}

func TestDeleteThatTheDiskRefusesIsAnError(t *testing.T) {
	disk := disktest.New()
	f, err := onModelDisk(t.Context(), savedAndRebooted(t, disk, 1), disk)
	must(t, err)
	defer f.Close()
	disk.Intercept(disktest.ReadOnly)
	typed := NewTyped[int](f.Cache, nil)
	if _, err := typed.Delete(string(nth(0))); !errors.Is(err, ErrNoRoom) {
		t.Errorf("the delete returned %v", err)
	}
	if value, err := typed.GetOrLoad(t.Context(), string(nth(0)), 0, returning(7)); value != 7 || err != nil {
		t.Errorf("a load on that disk returned %d and %v", value, err)
	}
}

func TestTTLAndLoadsFollowMaxStale(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	must(t, NewTyped[int](f.Cache, nil).Set("key", 1, 0))
	must(t, f.Close())
	f.open(t, Options{MaxStale: time.Hour})
	left, ok := f.TTL([]byte("key"))
	if ok && (left <= 0 || left > time.Hour) {
		t.Errorf("the TTL is %v", left)
	}
	f.millis.Add((left + time.Second).Milliseconds())
	if got, err := NewTyped[int](f.Cache, nil).GetOrLoad(t.Context(), "key", 0, returning(2)); got != 2 || err != nil {
		t.Errorf("after %v: got %d and %v", left, got, err)
	}
}
