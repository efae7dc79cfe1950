// Package cpu has the processor's instructions that Go does not expose. A prefetch
// is only advice: it never faults, whatever it is pointed at.
package cpu

// CacheLine is the size of a cache line.
const CacheLine = 64

// LoadFence finishes all earlier loads before any later one.
func LoadFence() {
	beforeFence()
	loadFence()
}

// StoreFence has other cores see the earlier stores that bypass the caches before any later
// store. It waits for memory, so many such stores should share a call.
func StoreFence() {
	beforeFence()
	storeFence()
}
