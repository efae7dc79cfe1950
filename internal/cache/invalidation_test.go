package cache

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/mmapstore"
)

// crashWithMaxStale kills the cache, and starts it as --max-stale does.
func (f *fixture) crashWithMaxStale(seconds int64) {
	f.crash()
	f.cache.MaxStale.Begin(time.Duration(seconds) * time.Second)
}

func (f *fixture) deletePrefix(prefix string) int {
	deleted, err := f.cache.Purger.DeletePrefix(context.Background(), []byte(prefix))
	f.must(err)
	return deleted
}

func (f *fixture) shardsLackingAPeriod() (n int) {
	for _, s := range f.cache.Shards.All() {
		if s.LacksPeriod() {
			n++
		}
	}
	return n
}

// maxStale is the model's start with --max-stale. The model takes each item's new expiry from the
// cache, once it has checked that. A get leaves the shard without the period.
func (m *machine) maxStale(t *rapid.T) {
	m.reopen(t)
	limit := rapid.SampledFrom([]int64{3, 100, 5000}).Draw(t, "limit")
	merged := m.cache.file.Staleness().Pending != maxstale.Period{}
	m.cache.MaxStale.Begin(time.Duration(limit) * time.Second)
	m.lookup("")
	for key := range m.items {
		it, live := m.lookup(key)
		got := m.fetch(key, GetOp{NoBump: true, NoValue: true})
		if got == nil && (!live || merged) {
			delete(m.items, key)
			continue
		}
		if got == nil || !live {
			t.Fatalf("%.20s is %v, though live is %t", key, got, live)
		}
		expires := m.now + int64(got.Expiry) - int64(m.in(1)-1)
		if got.Expiry == 0 || expires > m.now+limit || it.expires != 0 && expires > it.expires {
			t.Fatalf("%.20s expires in %d seconds, with a limit of %d", key, expires-m.now, limit)
		}
		it.expires = expires
		m.items[key] = it
	}
}

func (m *machine) removePrefix(t *rapid.T) {
	key, want := anyKey.Draw(t, "key"), 0
	prefix := key[:len(key)-rapid.IntRange(0, 1).Draw(t, "shorter by")]
	m.lookup("")
	for key := range m.items {
		if _, live := m.lookup(key); strings.HasPrefix(key, prefix) {
			delete(m.items, key)
			if live {
				want++
			}
		}
	}
	// The count includes an item whose value flash has just dropped.
	if got := m.deletePrefix(prefix); got < want || got > want && m.cache.Flash.Store() == nil {
		t.Fatalf("deleted %d items, want %d", got, want)
	}
}

func TestMaxStaleSpreadsExpiriesEvenly(t *testing.T) {
	const items = 2000
	f := newFixture(t, Config{Size: 32 * mb})
	f.load("old", items, 10)
	f.loadExpiring("brief", 100, 10, 5)
	f.crashWithMaxStale(100)
	f.expect(f.present("old", items) == items && f.shardsLackingAPeriod() == 4, "the gets missed, or waited for whole shards")
	f.load("new", 100, 10)
	f.fetch("old0", GetOp{Touch: true})
	for tenth := 1; tenth < 10; tenth++ {
		f.unix.Add(10)
		left, want := f.present("old", items), items*(10-tenth)/10
		f.expect(left > want-items/20 && left < want+items/20, "the spread is uneven", left, want)
	}
	f.expect(f.cache.MaxStale.Left() == 10*time.Second && f.present("brief", 100) == 0, "a sooner expiry did not stand")
	f.unix.Add(10)
	f.expect(f.present("old", items) == 1 && f.has("old0"), "only the touched item should be left")
	f.expect(f.present("new", 100) == 100 && f.cache.MaxStale.Left() == 0, "new items expired")
}

// Each way is the first use of the shards since the start.
func TestNothingOutlastsMaxStale(t *testing.T) {
	for name, use := range map[string]func(*fixture){
		"nothing":              func(*fixture) {},
		"the pass":             func(f *fixture) { f.cache.Verify() },
		"a kill":               (*fixture).crash,
		"a restart":            (*fixture).restart,
		"a longer limit":       func(f *fixture) { f.crashWithMaxStale(9000) },
		"two longer limits":    func(f *fixture) { f.crashWithMaxStale(9000); f.crashWithMaxStale(9000) },
		"a finished period":    func(f *fixture) { f.cache.MaxStale.Apply(); f.crashWithMaxStale(9000) },
		"a split":              func(f *fixture) { f.must(f.cache.Resize(32 * mb)) },
		"a merge":              func(f *fixture) { f.must(f.cache.Resize(8 * mb)) },
		"a rebuild":            func(f *fixture) { f.config.Factor = 2; f.restart() },
		"an append":            func(f *fixture) { f.store("old1", StoreOp{Mode: Append}, []byte("more")) },
		"a clock that is back": func(f *fixture) { f.unix.Add(-3600); f.cache.MaxStale.Left() },
	} {
		t.Run(name, func(t *testing.T) {
			for _, read := range []func(*fixture) int{
				func(f *fixture) int { return f.present("old", 50) + f.present("large", 2) },
				func(f *fixture) int { return len(f.keys()) },
				exportedItems,
			} {
				f := newFixture(t, Config{Size: 16 * mb})
				f.load("old", 50, 10)
				f.load("large", 2, 75_000)
				f.crashWithMaxStale(100)
				use(f)
				f.unix.Add(100)
				f.expect(read(f) == 0, "items are left")
			}
		})
	}
}

func exportedItems(f *fixture) (n int) {
	exporter := f.cache.NewTransfer()
	f.cache.Verify()
	for id := range f.cache.Shards.All() {
		exporter.ExportShard(id, func(*transfer.Item, [][]byte) { n++ })
	}
	return n
}

func TestMaxStaleSparesWhatIsStoredAfterTheStart(t *testing.T) {
	for name, store := range map[string]func(*fixture){
		"set":    func(f *fixture) { f.set("key", nil) },
		"touch":  func(f *fixture) { f.fetch("key", GetOp{Touch: true}) },
		"vivify": func(f *fixture) { f.unix.Add(100); f.fetch("key", GetOp{Vivify: true}) },
		"split": func(f *fixture) {
			f.set("key", nil)
			for size := int64(16 * mb); f.cache.Shards.Of(f.worker.Key([]byte("key")).Hash).Arena.Shard() == 0; size *= 2 {
				f.must(f.cache.Resize(size))
				f.config.Size = size
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, Config{Size: 8 * mb})
			f.set("key", nil)
			f.crashWithMaxStale(100)
			store(f)
			f.crash()
			f.cache.MaxStale.Apply()
			f.unix.Add(100)
			f.expect(f.has("key"), "it has expired")
		})
	}
}

func TestSecondOutageHasItsOwnPeriod(t *testing.T) {
	f := newFixture(t, Config{Size: 16 * mb})
	f.crashWithMaxStale(10)
	key := f.keyIn(0, "between")
	f.set(key, nil)
	f.crashWithMaxStale(1_000_000)
	f.unix.Add(10)
	f.expect(f.has(key), "the first period took an item that was stored after it began")
	f.unix.Add(1_000_000)
	f.expect(!f.has(key), "the second period spared it")
}

func TestMaxStaleCoversFlash(t *testing.T) {
	f := newTiered(t, Config{Size: 4 * mb}, 64*mb)
	f.stream("old", 3000, 3000)
	f.expect(f.onFlash() > 1000, "too few items are on flash")
	f.crashWithMaxStale(100)
	f.expectValues("old", 10, 3000)
	f.unix.Add(100)
	f.expect(f.present("old", 3000) == 0, "items are left")
}

// lineWriter hands each line of a log to a function.
type lineWriter func(line string)

func (w lineWriter) Write(line []byte) (int, error) {
	w(string(line))
	return len(line), nil
}

func TestOlderReleasesAreRefusedOnlyUntilEveryShardHasThePeriod(t *testing.T) {
	f, ended := newFixture(t, Config{Size: 16 * mb}), make(chan struct{})
	f.config.Log = slog.New(slog.NewTextHandler(lineWriter(func(line string) {
		if strings.Contains(line, "ends_in=1m40s") {
			f.unix.Add(100)
		} else if strings.Contains(line, "max-stale has ended") {
			close(ended)
		}
	}), nil))
	f.crashWithMaxStale(100)
	f.expect(f.cache.file.Version() == 2, "an older release would serve the file")
	t.Parallel() // It waits for a second.
	f.cache.Run()
	<-ended
	f.expect(f.cache.file.Version() == mmapstore.FormatVersion && f.shardsLackingAPeriod() == 0, "the period is still pending")
}

func TestDeletePrefixRemovesExactlyItsKeys(t *testing.T) {
	f := newFixture(t, Config{Size: 32 * mb})
	f.load("user:1:", 2000, 10)
	f.load("user:1:large", 3, 75_000)
	f.loadExpiring("user:1:brief", 50, 10, 5)
	f.load("user:2:", 500, 10)
	f.set("user:1", []byte(":x")) // Its key and value together have the prefix.
	f.unix.Add(5)
	f.crash()
	held := f.hold("user:1:large0")
	deleted := f.deletePrefix("user:1:")
	f.letGo(held)
	f.expect(deleted == 2003 && f.deletePrefix("user:1:") == 0, "a wrong count", deleted)
	f.crash()
	f.expect(len(f.keys()) == 501 && f.present("user:2:", 500) == 500 && f.has("user:1"), "the wrong keys are left")
}

func TestDeletePrefixOfALargeCacheIsSharedOutAndComplete(t *testing.T) {
	f := newFixture(t, Config{Size: 256 * mb})
	f.load("gone", 5000, 10)
	f.load("kept", 500, 10)
	f.expect(f.deletePrefix("gone") == 5000, "a wrong count")
	f.expect(f.present("gone", 5000) == 0 && f.present("kept", 500) == 500, "the wrong keys are left")
}

func TestDeletePrefixReadsNothingFromFlash(t *testing.T) {
	f := newTiered(t, Config{Size: 4 * mb}, 64*mb)
	f.stream("gone", 3000, 3000)
	f.expect(f.onFlash() > 1000 && f.deletePrefix("gone") == 3000, "too few items were on flash, or deleted")
	f.expect(f.cache.Flash.Counters.Reads.Load() == 0 && f.present("gone", 3000) == 0, "values were read, or are left")
}

// steppingContext calls step whenever a purge asks whether to go on.
type steppingContext struct {
	context.Context
	step func() error
}

func (c steppingContext) Err() error { return c.step() }

func TestDeletePrefixFindsKeysThatAResizeMoves(t *testing.T) {
	for _, sizes := range [][]int64{{32 * mb, 8 * mb}, {16 * mb, 64 * mb}, {16 * mb, 32 * mb, 16 * mb}} {
		for at := range 4 {
			t.Run(fmt.Sprint(sizes, at), func(t *testing.T) {
				f, steps := newFixture(t, Config{Size: sizes[0]}), 0
				f.load("gone", 200, 10)
				deleted, err := f.cache.Purger.DeletePrefix(steppingContext{t.Context(), func() error {
					if next := steps - at + 1; next > 0 && next < len(sizes) {
						f.must(f.cache.Resize(sizes[next]))
					}
					steps++
					return nil
				}}, []byte("gone"))
				f.expect(err == nil && deleted == 200 && len(f.keys()) == 0, "keys are left", deleted)
			})
		}
	}
}

func TestDeletePrefixesTakeTurnsAndCanBeCanceled(t *testing.T) {
	f := newFixture(t, Config{Size: 16 * mb})
	f.load("gone", 500, 10)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := f.cache.Purger.DeletePrefix(ctx, []byte("gone"))
	f.expect(errors.Is(err, context.Canceled), "a purge that was cut short passed for done")
	var counts [4]int
	var purges sync.WaitGroup
	for i := range counts {
		purges.Go(func() { counts[i], _ = f.cache.Purger.DeletePrefix(t.Context(), []byte("gone")) })
	}
	purges.Wait()
	f.expect(counts[0]+counts[1]+counts[2]+counts[3] == 500, "the counts do not add up", counts[:]...)
}
