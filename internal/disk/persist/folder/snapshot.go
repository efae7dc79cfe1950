package folder

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// Snapshot reads the items that a manifest names. It keeps its files open, so it
// outlasts their removal.
type Snapshot struct {
	// Journaled is the keys that changed after the last checkpoint. A caller may add
	// to it before Walk.
	Journaled []hash.Hash
	// Thorough has Walk check the second copy of a block even if the first is intact.
	Thorough bool

	in       io.ReaderAt
	head     Head
	seed     uint64
	pending  maxstale.Period
	prefixes PrefixLengths
	close    func() error
}

// NewSnapshot returns a reader of items in any storage, with no journal.
func NewSnapshot(in io.ReaderAt, head Head, seed uint64) *Snapshot {
	return &Snapshot{in: in, head: head, seed: seed, close: func() error { return nil }}
}

// OpenSnapshot opens the items of a manifest, and reads its journal. It is for the
// caller to judge the manifest's state.
func (f *Folder) OpenSnapshot(m Manifest) (*Snapshot, error) {
	var journaled []hash.Hash
	if m.Journal.ID != 0 {
		file, err := f.fs.Open(f.dataPath(journalPrefix, m.Journal.ID), disk.ReadOnly|disk.Direct)
		if err != nil {
			return nil, fmt.Errorf("its journal cannot be read, so any item could be outdated: %w", err)
		}
		defer file.Close()
		journaled, err = readJournal(file, m.Journal)
		if err != nil {
			return nil, err
		}
	}
	file, err := f.fs.Open(f.dataPath(itemsPrefix, m.Items.ID), disk.ReadOnly|disk.Direct)
	if err != nil {
		return nil, fmt.Errorf("its items cannot be read: %w", err)
	}
	s := NewSnapshot(file, m.Items, m.Seed)
	s.Journaled, s.pending, s.prefixes, s.close = journaled, m.Pending, m.Prefixes, file.Close
	return s, nil
}

// Close closes the snapshot.
func (s *Snapshot) Close() error { return s.close() }

// Report is what a walk found.
type Report struct {
	Items      int64   // that were shown
	Superseded int64   // by a later change
	Lost       int64   // to damage, superseded or not
	Damaged    []int64 // the offsets of blocks, a copy that cost nothing included
}

// Visitor is shown the items of one block, which hold only for the call. Reader says
// which goroutine calls, and stored how many items the block had, superseded or not.
type Visitor func(reader int, entries []transfer.Entry, stored int)

// Walk shows every item that has not been superseded, expired or not: the newest
// generation first, and each from its first band to its last. Several readers can
// work on one band. The only error is that of ctx.
func (s *Snapshot) Walk(ctx context.Context, readers int, visit Visitor) (Report, error) {
	w := &walk{Snapshot: s, readers: make([]blockReader, readers)}
	w.visit = func(reader int, ref blockRef) { visit(reader, w.readers[reader].entries, int(ref.count)) }
	return w.run(ctx)
}

// WalkColdestFirst is Walk in the opposite order, with one reader. It reads the items twice.
func (s *Snapshot) WalkColdestFirst(ctx context.Context, visit func(*transfer.Entry)) (Report, error) {
	type visited struct {
		blockRef
		superseded []int32
	}
	var blocks []visited
	w := &walk{Snapshot: s, readers: make([]blockReader, 1)}
	r := &w.readers[0]
	w.visit = func(_ int, ref blockRef) {
		if len(r.entries) > 0 {
			blocks = append(blocks, visited{ref, slices.Clone(r.superseded)})
		}
	}
	report, _ := w.run(ctx) // Its error is that of ctx.
	w.superseded = keyset.NewSet(0)
	for i := len(blocks) - 1; i >= 0 && ctx.Err() == nil; i-- {
		block := blocks[i]
		b, _ := r.Read(s.in, disk.Extent{Offset: block.Offset, Len: int64(block.Len)})
		if !w.decode(r, block.blockRef, b) {
			report.Damaged, report.Lost = append(report.Damaged, block.Offset), report.Lost+int64(block.count)
		}
		for n := range slices.Backward(r.entries) {
			if _, superseded := slices.BinarySearch(block.superseded, int32(n)); !superseded {
				visit(&r.entries[n])
			}
		}
	}
	return report, ctx.Err()
}
