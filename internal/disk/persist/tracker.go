package persist

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
	"github.com/warmcached/warmcached/mmapstore"
)

// scope says which keys may be on the disk. It is replaced, never changed.
type scope struct {
	epoch     mmapstore.Epoch // of the cache, when its items were those on the disk
	unknown   bool            // the committed items have yet to be read
	committed *keyset.Filter
	writing   *keyset.Filter // a base that is not committed yet
}

func (s *scope) has(h hash.Hash) bool {
	return s.unknown || s.committed != nil && s.committed.Has(h) || s.writing != nil && s.writing.Has(h)
}

// tracker notes what clients do to keys, for the journal and for the next checkpoint.
// It never touches the disk, since it is called under a shard's lock. That lock also
// orders its calls for a key with the export of that key.
type tracker struct {
	gate          *Gate
	link          *link // may be nil
	limit         int   // on the keys in each collection below
	syncDue       chan struct{}
	groupFull     chan struct{} // has a token while the open group is full
	checkpointDue chan struct{} // a checkpoint should come early
	// inherited covers what an earlier run changed in memory and did not get to the disk.
	inherited Ticket

	scope atomic.Pointer[scope] // nil while nothing is on the disk, and nothing needs noting
	// recent has the highest ticket of any key in each slot, so that most reads need no lock.
	recent [1 << 13]atomic.Uint64

	mu         sync.Mutex
	open       Ticket
	group      group
	pending    map[hash.Hash]Ticket // keys whose record is not synced
	changes    changes
	overflowed atomic.Bool // a record was dropped, so every key on the disk counts as pending
	emptied    atomic.Bool // by flush_all, since the scope's epoch
	// refusing is set just before the gate fails. From then on a command that gets a ticket removes its key.
	refusing atomic.Bool
}

// fullGroup is how many records are worth a sync at once. It bounds the wear for each record,
// as the interval between syncs does for each second.
const fullGroup = 16

// group is the records that share a ticket.
type group struct {
	ticket  Ticket
	hashes  []hash.Hash
	flushed bool   // the time of a delayed flush has changed
	logged  uint64 // the link's position after them
}

// changes is what has happened since the last checkpoint began.
type changes struct {
	dirty      map[hash.Hash]bool // true for a key that is in the journal
	tombstones []hash.Hash        // the journal's keys, and evicted ones
	incomplete bool               // dirty has left keys out
}

func newTracker(gate *Gate, link *link, limit int) *tracker {
	return &tracker{
		gate: gate, link: link, limit: limit, open: 1,
		syncDue: make(chan struct{}, 1), groupFull: make(chan struct{}, 1), checkpointDue: make(chan struct{}, 1),
		pending: map[hash.Hash]Ticket{}, changes: changes{dirty: map[hash.Hash]bool{}},
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// inherit has every read wait for the first sync, and those of the given keys for as long
// as that takes. It must precede all commands.
func (t *tracker) inherit(unjournaled []hash.Hash) {
	t.inherited = t.issue()
	for _, h := range unjournaled {
		t.changing(h)
	}
}

// changing notes a key that is about to change. One that is not on the disk cannot come
// back from it, so it needs no record and no wait.
func (t *tracker) changing(h hash.Hash) Ticket {
	scope := t.scope.Load()
	if scope == nil {
		return 0
	}
	onDisk := scope.has(h)
	t.mu.Lock()
	defer t.mu.Unlock()
	if journaled := t.changes.dirty[h]; journaled {
		return t.pendingLocked(h)
	}
	t.markDirty(h, onDisk)
	if !onDisk {
		return 0
	}
	return t.record(h)
}

// deletedPrefix notes the tombstone of a prefix. Any key on the disk may have that prefix.
func (t *tracker) deletedPrefix(tombstone hash.Hash) Ticket {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.scope.Load() == nil {
		return 0
	}
	return t.record(tombstone)
}

func (t *tracker) markDirty(h hash.Hash, journaled bool) {
	n := len(t.changes.dirty)
	if _, known := t.changes.dirty[h]; !known && n >= t.limit {
		t.changes.incomplete = true
		return
	}
	t.changes.dirty[h] = journaled
	if n == t.limit/4 {
		signal(t.checkpointDue)
	}
}

func (t *tracker) record(h hash.Hash) Ticket {
	if len(t.group.hashes) >= t.limit || t.overflowed.Load() {
		t.overflowed.Store(true)
		t.link.markIncomplete()
		return t.issue()
	}
	t.link.append(h)
	t.group.hashes, t.changes.tombstones = append(t.group.hashes, h), append(t.changes.tombstones, h)
	if len(t.group.hashes) == fullGroup {
		signal(t.groupFull)
	}
	t.pending[h] = t.open
	ticket := t.issue()
	t.slot(h).Store(ticket)
	return ticket
}

func (t *tracker) issue() Ticket {
	if t.gate.issue(t.open) {
		signal(t.syncDue)
	}
	return t.open
}

func (t *tracker) slot(h hash.Hash) *atomic.Uint64 { return &t.recent[int(h>>20)%len(t.recent)] }

// missed notes a key that a client is told is absent. If it was evicted or has expired,
// the disk may still have it, and must not bring it back.
func (t *tracker) missed(h hash.Hash) Ticket {
	if scope := t.scope.Load(); scope == nil || !scope.has(h) {
		return 0
	}
	if t.gate.Failing() { // What could come back is not outdated, which beats refusing every miss.
		return t.hit(h)
	}
	return t.changing(h)
}

// hit returns the ticket of a change that a reader of the key may have seen.
func (t *tracker) hit(h hash.Hash) Ticket {
	if t.gate.idle() {
		return 0
	}
	synced := t.gate.synced.Load()
	if t.inherited > synced && !t.gate.Failing() {
		return t.inherited
	}
	if t.slot(h).Load() <= synced && !t.overflowed.Load() {
		return 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.pendingLocked(h)
}

func (t *tracker) pendingLocked(h hash.Hash) Ticket {
	if scope := t.scope.Load(); t.overflowed.Load() && scope != nil && scope.has(h) {
		return t.issue()
	}
	return t.pending[h]
}

// evicted keeps a key from taking the room of a live one at the next load. No promise
// rests on it, so it needs no record.
func (t *tracker) evicted(h hash.Hash) {
	if scope := t.scope.Load(); scope == nil || !scope.has(h) {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.changes.tombstones) < t.limit {
		t.changes.tombstones = append(t.changes.tombstones, h)
	}
}

// moved has the next checkpoint write a key again whose value is now elsewhere. What the
// disk has of it is not outdated, so it needs no record.
func (t *tracker) moved(h hash.Hash) {
	if t.scope.Load() == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.markDirty(h, t.changes.dirty[h])
}

// flushed notes a flush_all, which has left the cache in the given epoch.
func (t *tracker) flushed(epoch mmapstore.Epoch) Ticket {
	t.mu.Lock()
	defer t.mu.Unlock()
	scope := t.scope.Load()
	if scope == nil {
		return 0
	}
	if epoch != scope.epoch {
		t.emptied.Store(true) // The epoch itself can come round again.
		t.link.markIncomplete()
	}
	t.group.flushed = true
	return t.issue()
}

// take closes the open group. With cut it also returns the changes so far, which are
// then exactly those of this group and the ones before it.
func (t *tracker) take(cut bool) (g group, c changes) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.takeLocked(cut)
}

func (t *tracker) takeLocked(cut bool) (g group, c changes) {
	g, t.group = t.group, group{}
	select {
	case <-t.groupFull:
	default:
	}
	g.ticket, g.logged = t.gate.issued.Load(), t.link.position()
	t.open = g.ticket + 1
	if cut {
		c, t.changes = t.changes, changes{dirty: map[hash.Hash]bool{}}
	}
	return g, c
}

// synced lets a group's answers go, once the folder knows of its keys.
func (t *tracker) synced(g group) {
	t.mu.Lock()
	t.link.cover(g.logged)
	t.mu.Unlock()
	t.release(g)
}

// release lets a group's answers go. Its keys stay in the link.
func (t *tracker) release(g group) {
	t.mu.Lock()
	maps.DeleteFunc(t.pending, func(_ hash.Hash, ticket Ticket) bool { return ticket <= g.ticket })
	if len(g.hashes) > len(t.recent) { // A map never shrinks, and this one is walked at every sync.
		t.pending = maps.Collect(maps.All(t.pending))
	}
	t.mu.Unlock()
	t.gate.release(g.ticket)
}

// startRefusing returns the keys whose changes the folder has not heard of.
func (t *tracker) startRefusing() []hash.Hash {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.refusing.Swap(true) {
		return nil
	}
	return slices.Collect(maps.Keys(t.pending))
}

// reset forgets everything and lets every answer go, once nothing on the disk counts.
func (t *tracker) reset() {
	t.mu.Lock()
	t.scope.Store(nil)
	g, _ := t.takeLocked(true)
	t.pending = map[hash.Hash]Ticket{}
	t.overflowed.Store(false)
	t.emptied.Store(false)
	t.refusing.Store(false)
	t.mu.Unlock()
	t.synced(g)
}

// backlog returns how many keys the next checkpoint has to deal with.
func (t *tracker) backlog() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return max(len(t.changes.dirty), len(t.changes.tombstones))
}

// requireBase says that the next checkpoint must write every key, not only the changed ones.
func (t *tracker) requireBase() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.changes.incomplete = true
}
