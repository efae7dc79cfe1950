//go:build !amd64

package crc32c

func hasAVX512() bool { return false }

func updateAVX512(uint32, []byte, *byte) uint32 { panic("crc32c: this processor has no AVX-512") }
