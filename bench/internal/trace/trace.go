// Package trace makes and replays the sequences of commands that measure miss ratios.
package trace

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

// Trace is a sequence of steps, each on one key.
type Trace struct {
	Name string
	Keys []wire.ID
	// Actions has what each step does. If it is nil, every step is a Fetch.
	Actions []Action
	// Size gives the length of an item's value.
	Size func(wire.ID) int
}

// Action is what a client does with a key.
type Action uint8

// The actions.
const (
	Fetch Action = iota // get it, and set it on a miss
	Get
	Set
	Delete
)

// Action returns what a step does.
func (t *Trace) Action(step int) Action {
	if t.Actions == nil {
		return Fetch
	}
	return t.Actions[step]
}

func (t *Trace) add(action Action, id int) {
	t.Keys, t.Actions = append(t.Keys, wire.ID(id)), append(t.Actions, action)
}

// Scaled returns the trace with its values resized, so that those of all its keys
// add up to a number of caches. It fails if a value would then be longer than limit.
func (t Trace) Scaled(caches, cacheBytes, limit int) (Trace, error) {
	var total, longest int
	for _, id := range slices.Compact(slices.Sorted(slices.Values(t.Keys))) {
		total, longest = total+t.Size(id), max(longest, t.Size(id))
	}
	factor, unscaled := float64(caches*cacheBytes)/float64(total), t.Size
	if int(float64(longest)*factor) > limit {
		return t, fmt.Errorf("%s has too few keys to fill %d caches with values of up to %d bytes", t.Name, caches, limit)
	}
	t.Name = fmt.Sprintf("%s x%d", t.Name, caches)
	t.Size = func(id wire.ID) int { return int(float64(unscaled(id)) * factor) }
	return t, nil
}

const (
	zipfReads, zipfKeys = 3_000_000, 1_000_000
	zipfAlpha           = 0.95

	scanPeriod, scanLength = 500_000, 150_000

	shiftSmallKeys, shiftSmallBytes = 100_000, 1 << 10
	shiftLargeKeys, shiftLargeBytes = 4_000, 10 << 10
	shiftLargeReads                 = 100_000

	agedKeys, sessionKeys, sessionBytes = 80_000, 300_000, 1000
	liveSessions, handoffDelay          = 28_000, 19_000
)

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// Zipf is 3M independent reads of 1M keys, where item n is read in proportion
// to (n+1)^-0.95. Values are 60 to 600 bytes.
func Zipf() Trace { return ZipfOfLength(zipfReads) }

// ZipfOfLength is Zipf with another number of reads.
func ZipfOfLength(length int) Trace {
	// math/rand's Zipf needs an exponent above 1, so invert the distribution by table.
	cumulative := make([]float64, zipfKeys)
	var total float64
	for i := range cumulative {
		total += math.Pow(float64(i+1), -zipfAlpha)
		cumulative[i] = total
	}
	random := newRandom()
	reads := make([]wire.ID, length)
	for i := range reads {
		rank, _ := slices.BinarySearch(cumulative, random.Float64()*total)
		reads[i] = wire.ID(rank)
	}
	return Trace{Name: "zipf", Keys: reads, Size: ZipfSizes.Of}
}

// ZipfSizes are the lengths of Zipf's values.
var ZipfSizes = wire.Sizes{Min: 60, Max: 600}

// Scan is Zipf with the last 150,000 of every 500,000 reads going to keys read once.
func Scan() Trace {
	t := Zipf()
	t.Name = "scan"
	for i := range t.Keys {
		if i%scanPeriod >= scanPeriod-scanLength {
			t.Keys[i] = wire.ID(zipfKeys + i)
		}
	}
	return t
}

// Shift reads 100,000 values of 1 KB once each, then makes 100,000 uniform reads
// of 4,000 other values of 10 KB.
func Shift() Trace {
	reads := make([]wire.ID, 0, shiftSmallKeys+shiftLargeReads)
	for id := range wire.ID(shiftSmallKeys) {
		reads = append(reads, id)
	}
	random := newRandom()
	for range shiftLargeReads {
		reads = append(reads, wire.ID(shiftSmallKeys+random.IntN(shiftLargeKeys)))
	}
	return Trace{Name: "shift", Keys: reads, Size: func(id wire.ID) int {
		if id < shiftSmallKeys {
			return shiftSmallBytes
		}
		return shiftLargeBytes
	}}
}

// aged starts a trace by overfilling the cache with values that are read twice and
// never again.
func aged(name string) Trace {
	t := Trace{Name: name, Size: wire.Fixed(sessionBytes).Of}
	const batch = 50
	for first := 0; first < agedKeys; first += batch {
		for _, action := range [...]Action{Set, Get, Get} {
			for id := first; id < first+batch; id++ {
				t.add(action, id)
			}
		}
	}
	return t
}

// Sessions has an aged cache take 300,000 new values. After each, it reads one of
// the last 28,000.
func Sessions() Trace {
	t, random := aged("sessions"), newRandom()
	for n := range sessionKeys {
		t.add(Set, agedKeys+n)
		t.add(Get, agedKeys+n-random.IntN(min(n+1, liveSessions)))
	}
	return t
}

// Handoff has an aged cache take 300,000 new values, each of which is read once,
// 19,000 sets later.
func Handoff() Trace {
	t := aged("handoff")
	for n := range sessionKeys {
		t.add(Set, agedKeys+n)
		if n >= handoffDelay {
			t.add(Get, agedKeys+n-handoffDelay)
		}
	}
	return t
}
