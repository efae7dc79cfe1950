//go:build amd64 || arm64

package cpu

import "sync/atomic"

// Prefetch starts loading the cache lines at some offsets from base. They come as
// a list because a prefetch waits for its page walk: only in a tight loop do many
// of those overlap.
//
//go:noescape
func Prefetch(base *byte, offsets []uint64)

// PrefetchToWrite is Prefetch, but takes the lines from any core that has them.
//
//go:noescape
func PrefetchToWrite(base *byte, offsets []uint64)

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
