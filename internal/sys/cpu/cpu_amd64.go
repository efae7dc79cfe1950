package cpu

import "sync/atomic"

// loadFence has nothing to do: amd64 never reorders loads.
func loadFence() {}

// amd64 also keeps stores in order, so these are plain ones, which the compiler cannot see
// into and so cannot move. Those of sync/atomic also wait for every earlier store to leave
// the core, which is a cache miss each time.

// Store32 stores a word in one piece, after every earlier store and before every later one.
//
//go:noescape
func Store32(p *uint32, x uint32)

// Store64 is Store32 for 64 bits.
//
//go:noescape
func Store64(p *uint64, x uint64)

// Increment is Store64 of the next value, for a word that has one writer at a time.
//
//go:noescape
func Increment(p *atomic.Uint64)

func storeFence()
