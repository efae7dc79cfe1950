package cpu

import "sync/atomic"

func loadFence()

// Store32 stores a word in one piece, after every earlier store and before every later one.
func Store32(p *uint32, x uint32) { atomic.StoreUint32(p, x) }

// Store64 is Store32 for 64 bits.
func Store64(p *uint64, x uint64) { atomic.StoreUint64(p, x) }

// Increment is Store64 of the next value, for a word that has one writer at a time.
func Increment(p *atomic.Uint64) { p.Add(1) }
