// Package crc32c computes the checksum that all of warmcached's files use: CRC-32 with
// Castagnoli's polynomial.
//
// With AVX-512 it is twice as fast as hash/crc32 on long values, and it needs none of the
// tables that hash/crc32 computes at each start. On other processors it calls that package.
package crc32c

import (
	"encoding/binary"
	"hash/crc32"
)

// table is nil with AVX-512.
var table = func() *crc32.Table {
	if hasAVX512() {
		return nil
	}
	return crc32.MakeTable(crc32.Castagnoli)
}()

// Checksum returns the checksum of b.
func Checksum(b []byte) uint32 { return Update(0, b) }

// Update returns the checksum of the bytes that gave sum, followed by b.
func Update(sum uint32, b []byte) uint32 {
	if table == nil {
		return updateAVX512(sum, b, nil)
	}
	return crc32.Update(sum, table, b)
}

// OfUint64 returns the checksum of a little-endian number. Passing its bytes to Checksum would allocate them.
func OfUint64(x uint64) uint32 {
	var bytes [8]byte
	binary.LittleEndian.PutUint64(bytes[:], x)
	if table == nil {
		return updateAVX512(0, bytes[:], nil)
	}
	sum := ^uint32(0)
	for _, b := range bytes {
		sum = table[byte(sum)^b] ^ sum>>8
	}
	return ^sum
}
