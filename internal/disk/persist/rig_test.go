package persist_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/store"
)

const (
	dir      = "/saved"
	megabyte = 1 << 20
	// byHand is an interval that leaves checkpoints to the test.
	byHand = time.Hour
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rig is a machine: a model disk, a clock, a memory file, and at times a running cache.
type rig struct {
	t        *testing.T
	disk     *disktest.Disk
	now      atomic.Int64
	config   cache.Config
	options  persist.Options
	limits   persist.Limits
	maxStale time.Duration

	cache  *cache.Cache
	store  *store.Store
	saver  *persist.Saver
	worker *cache.Worker
}

func newRig(t *testing.T, checkpoint time.Duration) *rig {
	r := &rig{t: t, disk: disktest.New()}
	r.now.Store(1_800_000_000)
	memory := filetest.Dir(t)
	clock := func() time.Time { return time.Unix(r.now.Load(), 0) }
	r.config = cache.Config{Path: filepath.Join(memory, "cache"), Size: 4 * megabyte, Clock: clock}
	r.options = persist.Options{Checkpoint: checkpoint}
	t.Cleanup(func() {
		if r.store != nil {
			r.kill()
		}
	})
	return r
}

// launch starts a run, and does not wait for its load.
func (r *rig) launch() {
	r.t.Helper()
	s, err := store.Open(r.t.Context(), store.Options{Role: store.Server, Cache: r.config, PersistDir: dir, Save: r.options.WithLimits(r.limits), FS: r.disk, MaxStale: r.maxStale})
	must(r.t, err)
	r.store, r.cache, r.saver, r.worker = s, s.Cache(), s.Saver(), s.Cache().NewWorker()
}

// start starts a run, and waits for its load. The first checkpoint may or may not be written.
func (r *rig) start() *rig {
	r.t.Helper()
	r.launch()
	r.awaitLoad()
	return r
}

func (r *rig) awaitLoad() {
	r.t.Helper()
	must(r.t, r.store.WaitLoaded(r.t.Context()))
	r.saver.EndSchedule()
	r.saver.AwaitOwner()
}

func (r *rig) checkpoint() {
	r.t.Helper()
	must(r.t, r.saver.Checkpoint(r.t.Context()))
}

func (r *rig) stop() {
	r.t.Helper()
	r.store.BeginStop()
	must(r.t, r.store.Close())
	r.store = nil
}

// kill ends the run with nothing more written.
func (r *rig) kill() {
	r.disk.Intercept(func(disktest.Op) error { return syscall.EIO })
	must(r.t, r.store.Abandon())
	r.disk.Intercept(nil)
	r.store = nil
}

// reboot loses the memory, and all on the disk that was not synced. It ends a run first.
func (r *rig) reboot() {
	after := r.disk.AfterPowerCut(disktest.LoseAll, rand.New(rand.NewPCG(1, 1)))
	if r.store != nil {
		r.kill()
	}
	r.disk = after
	_, _ = os.Remove(r.config.Path), os.Remove(r.config.Path+persist.LinkSuffix)
}

func (r *rig) expectStart(kind cache.StartKind, reason string) {
	r.t.Helper()
	if start := r.store.Origin(); start.Kind != kind || start.Reason != reason {
		r.t.Fatalf("started %s for the reason %s, want %s and %s", start.Kind, start.Reason, kind, reason)
	}
}

// run runs commands, and returns the ticket of their answer.
func (r *rig) run(commands func(w *cache.Worker)) persist.Ticket {
	r.worker.Enter()
	defer r.worker.Leave()
	commands(r.worker)
	return r.worker.TakeTicket()
}

// do runs commands, and waits until they may be answered.
func (r *rig) do(commands func(w *cache.Worker)) {
	r.t.Helper()
	if r.store.Gate().Wait(r.run(commands)) != persist.Send {
		r.t.Fatal("the answer was refused")
	}
}

func setting(key, value string) func(*cache.Worker) {
	return func(w *cache.Worker) { w.Store(w.Key([]byte(key)), &cache.StoreOp{}, []byte(value), new(cache.Item)) }
}

func deleting(key string) func(*cache.Worker) {
	return func(w *cache.Worker) { w.Delete(w.Key([]byte(key)), &cache.DeleteOp{}, new(cache.Item)) }
}

// getting leaves the value empty for a miss.
func getting(key string, value *string) func(*cache.Worker) {
	return func(w *cache.Worker) {
		var item cache.Item
		*value = ""
		if w.Get(w.Key([]byte(key)), &cache.GetOp{}, &item) != cache.OK {
			return
		}
		*value = string(item.Value)
		if item.Pin.Held() {
			for _, piece := range item.Pieces {
				*value += string(piece)
			}
			w.Unpin(item.Pin)
		}
	}
}

func flushing(exptime int64) func(*cache.Worker) {
	return func(w *cache.Worker) { w.Flush(w.Time().Expiry(exptime)) }
}

func (r *rig) expect(key, want string) {
	r.t.Helper()
	var got string
	r.do(getting(key, &got))
	if got != want {
		r.t.Fatalf("%s has %.40q, want %.40q", key, got, want)
	}
}

func numbered(prefix string, i int) string { return fmt.Sprintf("%s%05d", prefix, i) }

// noise returns bytes that do not compress.
func noise(seed string, n int) string {
	var key [32]byte
	copy(key[:], seed)
	b := make([]byte, n)
	_, _ = rand.NewChaCha8(key).Read(b) // It cannot fail.
	return string(b)
}

func valueOf(key string) string { return noise(key, 20*len(key)) }

func (r *rig) fill(prefix string, count int) {
	r.t.Helper()
	r.do(func(w *cache.Worker) {
		for i := range count {
			setting(numbered(prefix, i), valueOf(numbered(prefix, i)))(w)
		}
	})
}

// count returns how many of the keys that fill has stored are there.
func (r *rig) count(prefix string, from, to int) (n int) {
	r.t.Helper()
	r.do(func(w *cache.Worker) {
		for i := from; i < to; i++ {
			var got string
			getting(numbered(prefix, i), &got)(w)
			if got != "" && got != valueOf(numbered(prefix, i)) {
				r.t.Errorf("%s has %.40q", numbered(prefix, i), got)
			}
			n += min(len(got), 1)
		}
	})
	return n
}

func (r *rig) expectCount(prefix string, count, want int) {
	r.t.Helper()
	if got := r.count(prefix, 0, count); got != want {
		r.t.Fatalf("%d of %d keys %q are there, want %d", got, count, prefix, want)
	}
}

func isFile(op disktest.Op, prefix string) bool {
	return strings.HasPrefix(filepath.Base(op.Path), prefix)
}

// stall blocks operations of a kind on some files, until release is called. They then end
// with its error. Reached is closed when the first has come.
func (r *rig) stall(kind disktest.OpKind, prefix string) (reached <-chan struct{}, release func(error)) {
	first, released := make(chan struct{}), make(chan struct{})
	var outcome error
	var releasing sync.Once
	arrive := sync.OnceFunc(func() { close(first) })
	r.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == kind && isFile(op, prefix) {
			arrive()
			<-released
		}
		select {
		case <-released:
			return outcome
		default:
			return nil
		}
	})
	release = func(err error) { releasing.Do(func() { outcome = err; close(released) }) }
	r.t.Cleanup(func() { release(nil) })
	return first, release
}

// loadable returns what a start with no memory would load from a disk.
func loadable(d disk.FS, now time.Time) (map[string]string, error) {
	f, err := folder.Open(d, dir, folder.Options{Create: true})
	if err != nil {
		return nil, err
	}
	defer f.Close()
	start := persist.Judge(f, now, 0)
	if !start.HasItems() {
		return nil, nil
	}
	snapshot, err := f.OpenSnapshot(f.Manifest())
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	found, clock := map[string]string{}, persist.CacheTime(f.Manifest(), now)
	report, _ := snapshot.Walk(context.Background(), 1, func(_ int, entries []transfer.Entry, _ int) {
		for _, e := range entries {
			if _, twice := found[string(e.Key)]; twice {
				err = fmt.Errorf("%s is there twice", e.Key)
			}
			if !e.Expiry.Reached(clock) {
				found[string(e.Key)] = string(e.Value)
			}
		}
	})
	if report.Lost > 0 || len(report.Damaged) > 0 {
		err = fmt.Errorf("it is damaged: %+v", report)
	}
	return found, err
}
