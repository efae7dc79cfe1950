package folder

import (
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// walk is one pass over a snapshot, from its newest generation to its base.
type walk struct {
	*Snapshot
	visit      func(reader int, ref blockRef)
	superseded *keyset.Set
	readers    []blockReader
	cores      chan struct{} // a token for each reader that is not waiting for the disk

	mu     sync.Mutex
	report Report
}

type blockReader struct {
	disk.Reader
	packer     packer
	entries    []transfer.Entry
	superseded []int32 // the places in the block of those that were left out
}

func (w *walk) run(ctx context.Context) (Report, error) {
	w.cores = make(chan struct{}, runtime.NumCPU())
	refs := w.readIndex()
	tombstones := len(w.Journaled)
	for _, ref := range refs {
		if ref.kind == kindTombstones {
			tombstones += int(ref.count)
		}
	}
	w.superseded = keyset.NewSet(tombstones)
	w.superseded.AddAll(w.Journaled)
	slices.SortFunc(refs, func(a, b blockRef) int { return cmp.Or(compareTurns(a, b), cmp.Compare(a.Offset, b.Offset)) })
	for ok := true; ok && len(refs) > 0 && ctx.Err() == nil; {
		n := 1
		if refs[0].kind == kindTombstones {
			ok = w.readTombstones(refs[0]) // Without them, no earlier item can be trusted.
		} else {
			for n < len(refs) && compareTurns(refs[0], refs[n]) == 0 {
				n++
			}
			w.readBand(ctx, refs[:n])
		}
		refs = refs[n:]
	}
	w.report.Lost = max(0, w.head.Items-w.report.Items-w.report.Superseded)
	slices.Sort(w.report.Damaged)
	return w.report, ctx.Err()
}

// compareTurns puts a generation's tombstones after its items, which they do not remove.
func compareTurns(a, b blockRef) int {
	return cmp.Or(cmp.Compare(b.generation, a.generation), cmp.Compare(a.kind, b.kind), cmp.Compare(a.band, b.band))
}

// readIndex follows the chain of index blocks back for as far as it holds.
func (w *walk) readIndex() (refs []blockRef) {
	for place := w.head.Index; place.Len != 0 && place.within(w.head.Size); {
		payload, ok, damaged := readMirrored(w.in, w.head.ID, place, kindIndex, w.Thorough)
		w.report.Damaged = append(w.report.Damaged, damaged...)
		if ok {
			refs, place, ok = decodeIndex(refs, payload, place.Offset)
		}
		if !ok {
			break
		}
	}
	return refs
}

func (w *walk) readTombstones(ref blockRef) bool {
	payload, ok, damaged := readMirrored(w.in, w.head.ID, ref.Place, kindTombstones, w.Thorough)
	w.report.Damaged = append(w.report.Damaged, damaged...)
	w.superseded.AddAll(decodeHashes(nil, payload))
	return ok
}

func (w *walk) readBand(ctx context.Context, refs []blockRef) {
	runs := adjacent(refs)
	var next atomic.Int64
	var running sync.WaitGroup
	read := func(reader int) {
		for i := next.Add(1); i <= int64(len(runs)) && ctx.Err() == nil; i = next.Add(1) {
			w.readRun(reader, runs[i-1])
		}
	}
	for reader := 1; reader < min(len(w.readers), len(runs)); reader++ {
		running.Go(func() { read(reader) })
	}
	read(0)
	running.Wait()
}

// adjacent groups blocks that one read can fetch.
func adjacent(refs []blockRef) (runs [][]blockRef) {
	const readLen = 1 << 20
	start := 0
	for i, ref := range refs {
		end := ref.Offset + int64(ref.Len)
		if i+1 == len(refs) || refs[i+1].Offset != end || end-refs[start].Offset >= readLen {
			runs, start = append(runs, refs[start:i+1]), i+1
		}
	}
	return runs
}

func (w *walk) readRun(reader int, run []blockRef) {
	r, first, last := &w.readers[reader], run[0], run[len(run)-1]
	b, err := r.Read(w.in, disk.Extent{Offset: first.Offset, Len: last.Offset + int64(last.Len) - first.Offset})
	if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) && len(run) > 1 { // Find the blocks that can be read.
		for i := range run {
			w.readRun(reader, run[i:i+1])
		}
		return
	}
	w.cores <- struct{}{}
	defer func() { <-w.cores }()
	for _, ref := range run {
		ok := w.decode(r, ref, b[min(ref.Offset-first.Offset, int64(len(b))):])
		w.visit(reader, ref)
		w.mu.Lock()
		if ok {
			w.report.Items += int64(len(r.entries))
			w.report.Superseded += int64(ref.count) - int64(len(r.entries))
		} else {
			w.report.Damaged = append(w.report.Damaged, ref.Offset)
		}
		w.mu.Unlock()
	}
}

// decode leaves the reader with a block's items, or with none if it is damaged.
func (w *walk) decode(r *blockReader, ref blockRef, b []byte) bool {
	r.entries, r.superseded = r.entries[:0], r.superseded[:0]
	kind, payload, err := disk.ParseBlock(b, salt(w.head.ID, ref.Offset))
	ok := err == nil && kind == kindItems
	if ok {
		payload, ok = r.packer.unpack(payload)
	}
	for ok && len(payload) > 0 {
		n := len(r.entries)
		r.entries = append(r.entries, transfer.Entry{})
		e := &r.entries[n]
		payload, ok = decodeItem(payload, e)
		e.Hash = hash.Sum(w.seed, e.Key)
		e.Expiry = maxstale.Expiry(w.pending, e.Hash, e.Expiry)
		if w.superseded.Has(e.Hash) || w.prefixes.Match(w.superseded, w.seed, e.Key) {
			r.entries, r.superseded = r.entries[:n], append(r.superseded, int32(n+len(r.superseded)))
		}
	}
	if !ok {
		r.entries = r.entries[:0]
	}
	return ok
}
