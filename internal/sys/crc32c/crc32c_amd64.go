package crc32c

import "golang.org/x/sys/cpu"

func hasAVX512() bool { return cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPCLMULQDQ && cpu.X86.HasSSE42 }

// updateAVX512 is Update. Unless copyTo is nil, it also copies b there: copyTo must then start a
// cache line, and b must be four or more whole lines.
//
//go:noescape
func updateAVX512(sum uint32, b []byte, copyTo *byte) uint32
