package disk

import (
	"encoding/binary"
	"errors"

	"github.com/warmcached/warmcached/internal/sys/crc32c"
)

// A block is a header and a payload, at any offset. Numbers are little-endian.
//
//	| 0: checksum (4) | 4: payload length (4) | 8: kind (1) | 9: payload |
//
// The checksum is the CRC32C of a salt (8) and then of all that follows the checksum.
// The salt is not stored. Writer and reader derive it from what the block should
// be, such as a file's generation and the offset in it, so that a block which is
// whole but old or misplaced fails like a damaged one.
const (
	lengthAt = 4
	kindAt   = 8
	// HeaderLen is the bytes that a block adds to its payload.
	HeaderLen = 9
)

// Kind tells a block's reader what the payload is. It is never zero, so blank
// space never reads as a block.
type Kind uint8

// ErrDamaged says that bytes are not the block that was asked for.
var ErrDamaged = errors.New("damaged block")

func checksum(block []byte, salt uint64) uint32 {
	return crc32c.Update(crc32c.OfUint64(salt), block[lengthAt:])
}

// Seal fills in the header of a block whose payload is in place, and returns the checksum.
func Seal(block []byte, kind Kind, salt uint64) uint32 {
	binary.LittleEndian.PutUint32(block[lengthAt:], uint32(len(block)-HeaderLen))
	block[kindAt] = byte(kind)
	sum := checksum(block, salt)
	binary.LittleEndian.PutUint32(block, sum)
	return sum
}

// AppendBlock appends a block whose payload is the pieces, joined.
func AppendBlock(dst []byte, kind Kind, salt uint64, pieces ...[]byte) []byte {
	start := len(dst)
	dst = append(dst, make([]byte, HeaderLen)...)
	for _, piece := range pieces {
		dst = append(dst, piece...)
	}
	Seal(dst[start:], kind, salt)
	return dst
}

// ParseBlock checks the block at the start of b, and returns its payload, which is
// part of b. The only error is ErrDamaged.
func ParseBlock(b []byte, salt uint64) (Kind, []byte, error) {
	if len(b) < HeaderLen || b[kindAt] == 0 {
		return 0, nil, ErrDamaged
	}
	end := HeaderLen + int64(binary.LittleEndian.Uint32(b[lengthAt:]))
	if end > int64(len(b)) || checksum(b[:end], salt) != binary.LittleEndian.Uint32(b) {
		return 0, nil, ErrDamaged
	}
	return Kind(b[kindAt]), b[HeaderLen:end], nil
}
