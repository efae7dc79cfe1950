//go:build !amd64

package cpu

import "sync/atomic"

// Store32 stores a word in one piece. A kill leaves it after every earlier store and before every
// later one. On arm64 and ppc64le, another core can see a later store first.
func Store32(p *uint32, x uint32) { atomic.StoreUint32(p, x) }

// Store64 is Store32 for 64 bits.
func Store64(p *uint64, x uint64) { atomic.StoreUint64(p, x) }

// Increment adds one to a word. Other cores too see that after every earlier store and before
// every later one, which reads without a lock depend on.
func Increment(p *atomic.Uint64) { p.Add(1) }

// storeFence has nothing to do: only the code for amd64 has stores that bypass the caches.
func storeFence() {}
