//go:build !amd64 && !arm64

package cpu

import "sync/atomic"

// loadFence is an atomic add, which Go compiles to a barrier on both sides: AMOADD.AQRL on riscv64,
// AMADD_DB on loong64, a pair of LWSYNC on ppc64le and of SYNC on mips64le. An atomic load would
// not do: on riscv64 and loong64, earlier loads can finish after it.
func loadFence() {
	var word atomic.Uint32
	word.Add(1)
}

// Prefetch does nothing on this processor.
func Prefetch(*byte, []uint64) {}

// PrefetchToWrite does nothing on this processor.
func PrefetchToWrite(*byte, []uint64) {}

// PrefetchWord does nothing on this processor.
func PrefetchWord(*atomic.Uint64) {}

// PrefetchWordToWrite does nothing on this processor.
func PrefetchWordToWrite(*atomic.Uint64) {}

// PrefetchCountToWrite does nothing on this processor.
func PrefetchCountToWrite(*int64) {}
