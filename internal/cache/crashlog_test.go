//go:build crashpoints

package cache

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// loggedStore is one store to the mapping, and the file's length just before it.
type loggedStore struct {
	off      int64
	was, is  []byte
	fileSize int64
}

// storeLog is every store of a stretch of work. Replaying the first k of them on
// the base gives the file that a kill before the next would have left.
type storeLog struct {
	base   []byte
	stores []loggedStore
	size   int64 // at the end
}

// record logs the stores that work makes. It fails the test
// if any byte of the file changed without the hook being told.
func (f *fixture) record(file *mmapstore.File, work func()) *storeLog {
	handle, err := os.Open(f.config.Path)
	f.must(err)
	defer handle.Close()
	// A mapping of its own, which outlasts the file's and spares each store two system calls.
	mem, err := unix.Mmap(int(handle.Fd()), 0, 64*mb, unix.PROT_READ, unix.MAP_SHARED)
	f.must(err)
	defer func() { f.must(unix.Munmap(mem)) }()
	read := func(off int64, n int) []byte { return bytes.Clone(mem[off:][:n]) }
	log := new(storeLog)
	// settle completes the last entry. The length changes only beside a store to the superblock.
	settle := func(next int64) {
		if log.base == nil || next == 0 || log.stores[len(log.stores)-1].off < mmapstore.PageSize {
			log.size, err = handle.Seek(0, io.SeekEnd)
			f.must(err)
		}
		if log.base == nil {
			log.base = read(0, int(log.size))
			return
		}
		last := &log.stores[len(log.stores)-1]
		last.is = read(last.off, len(last.was))
	}
	file.OnStore(func(off mmapstore.Offset, n int) {
		settle(int64(off))
		f.logged++
		log.stores = append(log.stores, loggedStore{off: int64(off), was: read(int64(off), n), fileSize: log.size})
	})
	work()
	file.OnStore(nil)
	settle(0)
	f.must(log.explains(mem[:log.size]))
	return log
}

// explains fails unless each store found what the earlier ones had left, and all
// of them together give the final file.
func (log *storeLog) explains(final []byte) error {
	image, done := log.copyOfBase()
	defer done()
	for k, s := range log.stores {
		image = withLength(image, s.fileSize)
		if !bytes.HasPrefix(image[s.off:], s.was) {
			return fmt.Errorf("offset %d changed unseen before store %d", s.off, k)
		}
		copy(image[s.off:], s.is)
	}
	if !bytes.Equal(withLength(image, log.size), final) {
		return errors.New("the file changed unseen")
	}
	return nil
}

// spareImages saves the page faults of new memory, which would take longer than the tests.
var spareImages = make(chan []byte, 4)

func (log *storeLog) copyOfBase() (image []byte, done func()) {
	select {
	case image = <-spareImages:
	default:
	}
	image = append(image[:0], log.base...)
	return image, func() {
		select {
		case spareImages <- image:
		default:
		}
	}
}

func withLength(image []byte, n int64) []byte {
	if int(n) <= len(image) {
		return image[:n]
	}
	return append(image, make([]byte, int(n)-len(image))...)
}

// images yields the file as it was at each crash point, or at a seeded choice of
// about limit of them. Point k is just before store k.
func (log *storeLog) images(limit int) func(yield func(int, []byte) bool) {
	return func(yield func(int, []byte) bool) {
		chosen := log.choose(limit)
		image, done := log.copyOfBase()
		defer done()
		for k, s := range append(slices.Clip(log.stores), loggedStore{fileSize: log.size}) {
			image = withLength(image, s.fileSize)
			if chosen[k] && !yield(k, image) {
				return
			}
			copy(image[s.off:], s.is)
		}
	}
}

// choose favours the points just after a change of ITEM_LINKED.
func (log *storeLog) choose(limit int) []bool {
	chosen, favours := make([]bool, len(log.stores)+1), limit/4
	for rank, k := range rand.New(rand.NewPCG(uint64(len(chosen)), 0)).Perm(len(chosen)) {
		chosen[k] = rank < limit
		if !chosen[k] && favours > 0 && k > 0 && log.stores[k-1].flipsLinked() {
			chosen[k] = true
			favours--
		}
	}
	return chosen
}

func (s loggedStore) flipsLinked() bool {
	return len(s.is) == 4 && s.off%8 == 4 && !mmapstore.Offset(s.off).Page().IsMeta() &&
		slabs.Flags(s.was[0]^s.is[0]).Has(slabs.ItemLinked)
}

// oracle is what a crashed cache may hold.
type oracle struct {
	before, after contents
	evicted       map[string]bool
	atomic        bool // all keys are as before, or all as after
}

// survives opens an image as a crashed file, and holds it against the oracle.
func (f *fixture) survives(image []byte, want *oracle) error {
	f.overwrite(image)
	if err := f.onlyLeftovers(); err != nil {
		return err
	}
	f.open()
	defer f.closeAndValidate()
	if start := f.cache.Start(); start.Kind == StartCold {
		return fmt.Errorf("a cold start: %s", start.Detail)
	}
	keys := slices.AppendSeq(slices.Collect(maps.Keys(want.before)), maps.Keys(want.after))
	slices.Sort(keys)
	keys = slices.Compact(keys)
	first := f.read(keys)
	f.cache.Verify()
	if second := f.contents(); !maps.Equal(first, second) {
		return fmt.Errorf("%d items were served at once, and %d or other ones after the pass", len(first), len(second))
	}
	if want.atomic && !maps.Equal(first, want.before) && !maps.Equal(first, want.after) {
		return errors.New("the command was carried out in part")
	}
	var spent uint64
	for _, key := range keys {
		got, found := first[key]
		if got != want.before[key] && got != want.after[key] && (found || !want.evicted[key]) {
			return fmt.Errorf("key %s is %+v, want %+v or %+v", key, got, want.before[key], want.after[key])
		}
		spent = max(spent, got.cas, want.before[key].cas)
	}
	f.set("probe", nil)
	if f.get("probe").CAS <= spent {
		return fmt.Errorf("CAS values up to %d are issued again", spent)
	}
	return nil
}

func (f *fixture) onlyLeftovers() (damage error) {
	file, err := mmapstore.Open(f.config.Path, mmapstore.Options{ReadOnly: true})
	f.must(err)
	defer func() { f.must(file.Close()) }()
	if file.Status().Condition == mmapstore.Blank {
		return nil
	}
	_, err = recovery.Check(file, recovery.Options{OnFault: func(fault recovery.Fault) {
		// Beside a copy that says closed, a torn one cannot be told from a damaged one.
		if fault.Damage && (fault.Kind != recovery.BadSuperblock || file.Status().Condition != mmapstore.Closed) {
			damage = fmt.Errorf("a kill left damage: %+v", fault)
		}
	}})
	return errors.Join(err, damage)
}

// recordStart logs the opening of an image and the pass over all its shards.
func (f *fixture) recordStart(image []byte) *storeLog {
	f.overwrite(image)
	config := f.config.withDefaults()
	file, err := LockFile(config)
	f.must(err)
	defer func() { f.must(file.Abandon()) }()
	return f.record(file, func() {
		c, err := openAs(file, config, Judge(file, config.Clock(), config.MaxDowntime))
		f.must(err)
		c.Verify()
	})
}
