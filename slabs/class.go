package slabs

import (
	"errors"
	"math"
	"slices"

	"github.com/warmcached/warmcached/mmapstore"
)

// ClassID numbers the size classes from one. Clients expect fewer than 64.
type ClassID uint8

const (
	// ChainClass has one chunk to a page, for the bulk of large values. Every
	// chained item is listed under it, whatever the class of its own chunk.
	ChainClass ClassID = 63

	// FlashClass has no chunks. Every item on flash is listed under it.
	FlashClass ClassID = 0

	// MaxChunkSize is the size of the largest class below ChainClass.
	MaxChunkSize = 4 << 10

	// DefaultFactor is how the default classes grow, once past their 8-byte steps.
	DefaultFactor = 1.08

	chunkAlign   = 8
	minChunkSize = 48
)

// Sizes gives each class's chunk size, as the superblock stores it.
type Sizes = [ChainClass + 1]uint16

// ChunkSizes lays out classes that leave minSpace bytes for the smallest key and
// value, and grow by factor. Zero asks for the default of either: steps of 8
// bytes among the small sizes, where most items are, and wider ones above.
//
// There are only so many class ids. A factor too fine to reach MaxChunkSize with
// them holds for as long as it can, and then the steps widen.
func ChunkSizes(minSpace int, factor float64) Sizes {
	sizes := geometricSizes(minSpace, factor)
	if minSpace == 0 && factor == 0 {
		// The default leaves three ids over. They go where a page would hold fewer items than
		// memcached's classes do. No size is taken away, so a full save from any release fits.
		copy(sizes[ChainClass-3:], []uint16{584, 1816, 2336})
		slices.Sort(sizes[:])
	}
	return sizes
}

func geometricSizes(minSpace int, factor float64) (sizes Sizes) {
	widest := max(factor, 1.25)
	if factor == 0 {
		widest = DefaultFactor
	}
	size := minChunkSize
	if minSpace > 0 {
		size = max(size, Overhead+minSpace)
	}
	sizes[ChainClass] = mmapstore.PageSize
	for class := ClassID(1); ; class++ {
		left := int(ChainClass - 1 - class)
		size = fillPage(min(size, MaxChunkSize))
		if size == MaxChunkSize || left == 0 {
			sizes[class] = MaxChunkSize
			return sizes
		}
		sizes[class] = uint16(size)
		step := factor
		if float64(size+chunkAlign)*math.Pow(widest, float64(left-1)) < MaxChunkSize {
			step = widest
		}
		size = max(size+chunkAlign, int(min(float64(size)*step, MaxChunkSize)))
	}
}

// fillPage aligns a size, then adds what a page of such chunks would waste.
func fillPage(size int) int {
	size = (size + chunkAlign - 1) &^ (chunkAlign - 1)
	return mmapstore.PageSize / (mmapstore.PageSize / size) &^ (chunkAlign - 1)
}

// Classes answers questions about a set of size classes.
type Classes struct {
	sizes   Sizes
	inverse [ChainClass + 1]uint32 // 2^32 over the size, rounded up: division by multiplying
	fitting [MaxChunkSize/chunkAlign + 1]ClassID
	largest ClassID
}

// NewClasses checks sizes that [ChunkSizes] once gave.
func NewClasses(sizes Sizes) (*Classes, error) {
	c := &Classes{sizes: sizes}
	below := 0
	for below < MaxChunkSize {
		c.largest++
		size := int(sizes[c.largest])
		if c.largest == ChainClass || size <= below || size < minChunkSize || size > MaxChunkSize || size%chunkAlign != 0 {
			return nil, errors.New("its slab classes are not valid")
		}
		for ; below < size; below += chunkAlign {
			c.fitting[below/chunkAlign+1] = c.largest
		}
	}
	clear(c.sizes[c.largest+1:])
	c.sizes[0], c.sizes[ChainClass] = 0, mmapstore.PageSize
	for class, size := range c.sizes {
		if size != 0 {
			c.inverse[class] = math.MaxUint32/uint32(size) + 1
		}
	}
	return c, nil
}

// All yields every class, smallest first.
func (c *Classes) All(yield func(ClassID) bool) {
	for class := ClassID(1); class <= c.largest; class++ {
		if !yield(class) {
			return
		}
	}
	yield(ChainClass)
}

// Queued yields every class that has queues: FlashClass, and then All.
func (c *Classes) Queued(yield func(ClassID) bool) {
	if yield(FlashClass) {
		c.All(yield)
	}
}

// Size returns the class's chunk size, or zero if there is no such class.
func (c *Classes) Size(class ClassID) int {
	if class > ChainClass {
		return 0
	}
	return int(c.sizes[class])
}

// PerPage returns how many chunks of the class a page holds.
func (c *Classes) PerPage(class ClassID) int { return c.Index(class, mmapstore.PageSize) }

// Index returns which chunk of a page of the class holds the byte at position at.
func (c *Classes) Index(class ClassID, at int) int {
	return int(uint64(at) * uint64(c.inverse[class&ChainClass]) >> 32)
}

// Fit returns the smallest class that holds size bytes, up to MaxChunkSize.
func (c *Classes) Fit(size int) ClassID { return c.fitting[(size+chunkAlign-1)/chunkAlign] }
