package persist

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
	"github.com/warmcached/warmcached/mmapstore"
)

// observer implements [cache.Observer], for the tracker and for a load.
type observer struct {
	file    *mmapstore.File
	tracker *tracker
	touched atomic.Pointer[touched] // nil unless a load is under way
}

func (o *observer) Changing(h hash.Hash) Ticket {
	o.touched.Load().add(h)
	return o.tracker.changing(h)
}

func (o *observer) Missed(h hash.Hash) Ticket {
	o.touched.Load().add(h)
	return o.tracker.missed(h)
}

func (o *observer) Hit(h hash.Hash) Ticket { return o.tracker.hit(h) }

func (o *observer) Refusing() bool { return o.tracker.refusing.Load() }

func (o *observer) Evicted(h hash.Hash) { o.tracker.evicted(h) }

func (o *observer) Moved(h hash.Hash) { o.tracker.moved(h) }

func (o *observer) Flushed() Ticket {
	epoch := o.file.Epoch()
	o.touched.Load().flush(epoch)
	return o.tracker.flushed(epoch)
}

// touched is the keys that clients have changed or missed during a load, which the load
// must leave alone. A nil one notes nothing.
type touched struct {
	keys     *keyset.Set
	prefixes atomic.Pointer[folder.PrefixLengths] // of the deleted prefixes among keys; nil if there are none
	seed     uint64
	epoch    mmapstore.Epoch // in which the load began
	emptied  atomic.Bool     // by a flush since

	mu   sync.Mutex
	link *link // without checkpoints, it lets a load go on after a kill; may be nil
}

func (t *touched) add(h hash.Hash) {
	if t == nil {
		return
	}
	t.keys.Add(h)
	if t.link != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.link.append(h)
	}
}

func (t *touched) addPrefix(prefix []byte) {
	if t == nil {
		return
	}
	t.add(folder.PrefixHash(t.seed, prefix))
	t.mu.Lock()
	defer t.mu.Unlock()
	lengths := cmp.Or(t.prefixes.Load(), new(folder.PrefixLengths))
	t.prefixes.Store(new(lengths.With(len(prefix))))
}

func (t *touched) has(h hash.Hash, key []byte) bool {
	lengths := t.prefixes.Load()
	return t.keys.Has(h) || lengths != nil && lengths.Match(t.keys, t.seed, key)
}

func (t *touched) flush(epoch mmapstore.Epoch) {
	if t == nil {
		return
	}
	if epoch != t.epoch {
		t.emptied.Store(true) // The epoch itself can come round again.
	}
	t.stopLogging()
}

// stopLogging leaves the link saying that it is incomplete.
func (t *touched) stopLogging() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.link.markIncomplete()
}

func (t *touched) flushed(epoch mmapstore.Epoch) bool { return epoch != t.epoch || t.emptied.Load() }
