package crc32c

import "github.com/warmcached/warmcached/internal/sys/cpu"

// Copy is Update, and also copies src to dst, which must start a cache line. It is for a few
// kilobytes that go to memory which no core has used lately. With AVX-512 the lines are
// written without being read first, which takes half the time. Call [cpu.StoreFence] afterwards.
func Copy(sum uint32, dst, src []byte) uint32 {
	dst, lines := dst[:len(src)], len(src)/cpu.CacheLine
	switch {
	case lines < 4:
	case table == nil:
		n := lines * cpu.CacheLine
		sum, dst, src = updateAVX512(sum, src[:n], &dst[0]), dst[n:], src[n:]
	default: // They load while the checksum is computed. The processor's own prefetching comes too late.
		cpu.PrefetchToWrite(&dst[0], lineOffsets[:min(lines, len(lineOffsets))])
	}
	sum = Update(sum, src)
	copy(dst, src)
	return sum
}

var lineOffsets = func() (offsets [64]uint64) {
	for i := range offsets {
		offsets[i] = uint64(i * cpu.CacheLine)
	}
	return offsets
}()
