// Package cpu has the processor's instructions that Go does not expose. A prefetch
// is only advice: it never faults, whatever it is pointed at.
package cpu

import "sync/atomic"

// CacheLine is the size of a cache line.
const CacheLine = 64

// Prefetch starts loading two cache lines.
//
//go:noescape
func Prefetch(p, q *byte)

// PrefetchToWrite starts taking two cache lines from any other core that has them.
//
//go:noescape
func PrefetchToWrite(p, q *byte)

// PrefetchWord starts loading the cache line of a word.
//
//go:noescape
func PrefetchWord(p *atomic.Uint64)

// PrefetchWordToWrite is PrefetchToWrite for a word.
//
//go:noescape
func PrefetchWordToWrite(p *atomic.Uint64)

// PrefetchCountToWrite is PrefetchToWrite for a count.
//
//go:noescape
func PrefetchCountToWrite(p *int64)
