package inspect

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// served is a cache in use. A test plays its server between the reader's steps.
type served struct {
	*cache.Worker
	t    *testing.T
	path string
}

func serve(t *testing.T) served {
	c := newCache(t, 2<<20)
	t.Cleanup(func() { check(t, c.Abandon()) })
	return served{c.NewWorker(), t, c.Path()}
}

func (s served) read(use func(*File)) {
	check(s.t, Read(s.path, Options{Now: now, Live: true}, func(f *File) error {
		use(f)
		return nil
	}))
}

func (s served) scribble(off mmapstore.Offset, b []byte) {
	file, err := os.OpenFile(s.path, os.O_WRONLY, 0)
	check(s.t, err)
	defer file.Close()
	_, err = file.WriteAt(b, int64(off))
	check(s.t, err)
}

func (s served) meta(key string) (meta Meta) {
	s.read(func(f *File) {
		for it := range f.find([]byte(key)) {
			meta = it.Meta()
			return
		}
		s.t.Fatalf("no item has the key %q", key)
	})
	return meta
}

// spoil changes the last byte of a small item's value.
func (s served) spoil(key string) mmapstore.Offset {
	meta := s.meta(key)
	s.scribble(meta.Offset+mmapstore.Offset(meta.ItemBytes-1), []byte{0xff})
	return meta.Offset
}

func TestFiguresOutlastTheReuseOfTheirChunk(t *testing.T) {
	s := serve(t)
	set(s.Worker, "large", make([]byte, 100_000), 100)
	want := s.meta("large")
	s.read(func(f *File) {
		classes, prefixes := f.NewSlabCollector(), NewTopCollector(topOptions)
		for it := range f.items {
			s.scribble(want.Offset, bytes.Repeat([]byte{0xfe}, f.classes.Size(it.chunk.Class())))
			classes.add(it)
			prefixes.add(it)
			got := it.Meta()
			if got.ValueBytes != 100_000 || *got.TTLSeconds != 100 || got.IdleSeconds != 0 || got.CAS != want.CAS || it.Copy(new(dump.Item)) {
				t.Errorf("got %+v, want %+v and no copy", got, want)
			}
		}
		if top, memory := prefixes.Result(), classes.Result(false).Memory; top.MemoryBytes != want.MemoryBytes || memory.ItemBytes > slabs.MaxChunkSize {
			t.Errorf("got %+v and %+v", top.Weight, memory)
		}
	})
}

func TestALiveCheckCountsOnlyWhatIsStillThere(t *testing.T) {
	s := serve(t)
	set(s.Worker, "stays", []byte("value"), 0)
	set(s.Worker, "goes", []byte("value"), 0)
	stays := s.meta("stays")
	s.read(func(f *File) {
		w := f.newWalker()
		w.examine(0)
		s.spoil("goes")
		if got := w.liveReport(nil); got != (recovery.Report{Items: 1, Bytes: stays.ItemBytes}) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestFindFollowsAKeyThatIsRewritten(t *testing.T) {
	const last = 5
	s, version := serve(t), 0
	set(s.Worker, "hot", []byte("0"), 0)
	s.read(func(f *File) {
		var copied dump.Item
		for it := range f.find([]byte("hot")) {
			if version < last {
				version++
				set(s.Worker, "hot", fmt.Append(nil, version), 0)
			}
			if it.Copy(&copied) {
				break
			}
		}
		if version != last || string(copied.Value) != fmt.Sprint(last) {
			t.Errorf("got %q after %d writes", copied.Value, version)
		}
	})
}

func TestNoFigureIsNegativeAfterAFlush(t *testing.T) {
	s := serve(t)
	set(s.Worker, "k", make([]byte, 1000), 0)
	s.read(func(f *File) {
		collector := f.NewSlabCollector()
		f.Survey(collector)
		s.Enter()
		s.Flush(0)
		s.Leave()
		set(s.Worker, "k", nil, 0)
		result := collector.Result(true)
		for _, class := range result.Classes {
			if class.Items > 0 && class.Pages != 0 || class.FreeChunks < 0 || class.WasteBytes < 0 {
				t.Errorf("got %+v", class)
			}
		}
	})
}

func TestALiveFaultMustStayWithOneItem(t *testing.T) {
	s := serve(t)
	set(s.Worker, "k", []byte("first"), 0)
	at := s.spoil("k")
	s.read(func(f *File) {
		w := f.newWalker()
		w.examine(0)
		if faults := w.persistentFaults(0); len(faults) != 1 || faults[0].Kind != recovery.BadChecksum {
			t.Fatalf("damage that stays gave %v", faults)
		}
		first := w.chunkFaults()

		// As if each pass had caught another item of a busy key, in the same chunk.
		set(s.Worker, "k", []byte("other"), 0)
		set(s.Worker, "k", []byte("third"), 0)
		if again := s.spoil("k"); again != at {
			t.Fatalf("the item is at %d, want %d", again, at)
		}
		w.examine(0)
		if len(w.chunkFaults()) != 1 || len(common(first, w.chunkFaults())) != 0 {
			t.Errorf("%v was taken for %v", w.chunkFaults(), first)
		}
	})
}

func TestALivePageTellsDamageFromAWrite(t *testing.T) {
	s := serve(t)
	set(s.Worker, "a", []byte("value"), 0)
	set(s.Worker, "b", []byte("value"), 0)
	const stateAt = 12
	damaged, unlinked := s.spoil("a"), s.meta("b").Offset
	s.scribble(unlinked+stateAt, make([]byte, 4))
	s.read(func(f *File) {
		page, err := f.Page(damaged.Page())
		check(t, err)
		states := make(map[mmapstore.Offset]string)
		for _, chunk := range page.Chunks {
			states[chunk.Offset] = chunk.State
		}
		if states[damaged] != "damaged" || states[unlinked] != "leftover" {
			t.Errorf("got %s and %s", states[damaged], states[unlinked])
		}
	})
}
