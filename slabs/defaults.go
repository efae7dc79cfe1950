package slabs

const (
	// Overhead is the length of the header of an item with a CAS value.
	Overhead = headerSize + casSize

	// DefaultFactor is how the default classes grow, once past their 8-byte steps.
	DefaultFactor = 1.08
)
