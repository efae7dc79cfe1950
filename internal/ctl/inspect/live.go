package inspect

import (
	"bytes"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// lookUpLive yields what the index has for a key, again and again. A key that is
// written all the time moves on long before a pass of its shard is over.
func (f *File) lookUpLive(key []byte, yield func(*Item) bool) (more bool) {
	const attempts = 1000
	h, it := hash.Sum(f.super.Seed, key), &Item{file: f}
	shard := f.shard(h.Shard(f.shards()))
	for range attempts {
		if !shard.Index.Load() {
			continue
		}
		probe, ok := shard.Index.Probe(h)
		if !ok {
			break
		}
		for c := probe.Candidates(); c != 0; c = c.Rest() {
			chunk, ok := shard.Arena.Chunk(probe.Offset(c))
			if ok && it.load(shard, chunk) && bytes.Equal(it.key, key) && !yield(it) {
				return false
			}
		}
	}
	return true
}

// chunkFault is a chunk that is wrong in itself, and what it held just afterwards.
type chunkFault struct {
	recovery.Fault
	cas uint64
}

// chunkFaults returns those faults of the last pass that are not in the links
// between chunks, which a server at work always has in disorder.
func (w *walker) chunkFaults() (seen []chunkFault) {
	inherent := []recovery.Kind{recovery.BadHeader, recovery.BothFlags, recovery.SlabbedRefcount, recovery.BadChecksum}
	for _, fault := range w.faults {
		if !slices.Contains(inherent, fault.Kind) {
			continue
		}
		s := chunkFault{Fault: fault}
		if chunk, ok := w.shard.Arena.Chunk(fault.Offset); ok {
			s.cas = chunk.CAS()
			if fault.Kind == recovery.BadChecksum && !chunk.Flags().Has(slabs.ItemLinked) {
				continue // It was freed while it was summed.
			}
		}
		seen = append(seen, s)
	}
	return seen
}

// persistentFaults returns what a server at work cannot explain: a chunk that is wrong
// in the same way, and for the same item, each time that its shard is read.
func (w *walker) persistentFaults(id mmapstore.ShardID) (faults []recovery.Fault) {
	const rereads = 2
	persistent := w.chunkFaults()
	for n := 0; n < rereads && len(persistent) > 0; n++ {
		w.examine(id)
		persistent = common(persistent, w.chunkFaults())
	}
	for _, s := range persistent {
		faults = append(faults, s.Fault)
	}
	return faults
}

// liveReport stands in for the last pass's report, which counts writes as damage and
// takes sizes from chunks that may have been reused.
func (w *walker) liveReport(onFault func(recovery.Fault)) recovery.Report {
	report := recovery.Report{Flushed: w.report.Flushed}
	for it := range w.items {
		if it.Expired() {
			report.Expired++
		} else {
			report.Items++
			report.Bytes += int64(it.fields.size)
		}
	}
	for _, fault := range w.persistentFaults(w.shard.Arena.Shard()) {
		onFault(fault)
		report.Damage++
	}
	report.Lost = min(w.report.Lost, report.Damage)
	return report
}

// common keeps those of a that are in b.
func common(a, b []chunkFault) []chunkFault {
	inB := make(map[chunkFault]bool, len(b))
	for _, s := range b {
		inB[s] = true
	}
	return slices.DeleteFunc(a, func(s chunkFault) bool { return !inB[s] })
}
