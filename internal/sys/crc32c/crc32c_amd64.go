package crc32c

import "golang.org/x/sys/cpu"

func hasAVX512() bool { return cpu.X86.HasAVX512F && cpu.X86.HasAVX512VPCLMULQDQ && cpu.X86.HasSSE42 }

//go:noescape
func updateAVX512(sum uint32, b []byte) uint32
