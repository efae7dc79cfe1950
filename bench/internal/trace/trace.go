// Package trace makes and replays the sequences of reads that measure miss ratios.
package trace

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

// Trace is a sequence of reads.
type Trace struct {
	Name  string
	Reads []wire.ID
	// Size gives the length of an item's value.
	Size func(wire.ID) int
}

const (
	zipfReads, zipfKeys = 3_000_000, 1_000_000
	zipfAlpha           = 0.95

	scanPeriod, scanLength = 500_000, 150_000

	shiftSmallKeys, shiftSmallBytes = 100_000, 1 << 10
	shiftLargeKeys, shiftLargeBytes = 4_000, 10 << 10
	shiftLargeReads                 = 100_000
)

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// Zipf is 3M independent reads of 1M keys, where item n is read in proportion
// to (n+1)^-0.95. Values are 60 to 600 bytes.
func Zipf() Trace {
	// math/rand's Zipf needs an exponent above 1, so invert the distribution by table.
	cumulative := make([]float64, zipfKeys)
	var total float64
	for i := range cumulative {
		total += math.Pow(float64(i+1), -zipfAlpha)
		cumulative[i] = total
	}
	random := newRandom()
	reads := make([]wire.ID, zipfReads)
	for i := range reads {
		rank, _ := slices.BinarySearch(cumulative, random.Float64()*total)
		reads[i] = wire.ID(rank)
	}
	return Trace{Name: "zipf", Reads: reads, Size: wire.Sizes{Min: 60, Max: 600}.Of}
}

// Scan is Zipf with the last 150,000 of every 500,000 reads going to keys read once.
func Scan() Trace {
	t := Zipf()
	t.Name = "scan"
	for i := range t.Reads {
		if i%scanPeriod >= scanPeriod-scanLength {
			t.Reads[i] = wire.ID(zipfKeys + i)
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
	return Trace{Name: "shift", Reads: reads, Size: func(id wire.ID) int {
		if id < shiftSmallKeys {
			return shiftSmallBytes
		}
		return shiftLargeBytes
	}}
}
