package mmapstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// This file alone looks inside shard headers and chunks, at two things that
// docs/contributing/formats.md fixes and that no other kind of file has by chance.
const (
	signatureAt  = 8       // in a shard's header: the seed XOR the shard's number
	signatureBit = 1 << 63 // set in every signature

	linksAt  = 16 // in a chunk: the next chunk's offset in units, and then the previous one's
	linksLen = 10
	linkBits = 37
	linkUnit = 8

	// pagesToRecognize bounds the pages that are searched, not counting those of zeros.
	pagesToRecognize = 64
)

// recognize gives the condition of a file that has no superblock: Blank if it is all zeros, and
// Unreadable if it is a cache whose superblocks were zeroed. All else is ErrForeign.
func recognize(handle *os.File, length int64) (Condition, error) {
	page, zeros := make([]byte, PageSize), make([]byte, PageSize)
	seen, loneSignature := 0, false
	for off := nextData(handle, 0, length); off < length && seen < pagesToRecognize; off = nextData(handle, off+PageSize, length) {
		clear(page)
		if _, err := handle.ReadAt(page, off); err != nil && !errors.Is(err, io.EOF) {
			return Blank, err
		}
		if bytes.Equal(page, zeros) {
			continue
		}
		seen++
		id := Offset(off).Page()
		switch {
		case length < MinSize || length%PageSize != 0 || id == 0 && !superblocksAreZero(page):
			return Blank, ErrForeign
		case id.IsMeta():
			first, second := signatures(page, id)
			if first&signatureBit != 0 && first^second == 1 {
				return Unreadable, nil
			}
			loneSignature = id == 0 && first&signatureBit != 0 && second == 0 && binary.LittleEndian.Uint64(page[shardHeadersAt:]) == 0
		case hasLinkedChunks(handle, page, off):
			return Unreadable, nil
		}
	}
	switch {
	case seen == 0:
		return Blank, nil
	case seen == 1 && loneSignature: // A cache of one shard that never held an item.
		return Unreadable, nil
	}
	return Blank, ErrForeign
}

// nextData returns the first page from off on that is not a hole.
func nextData(handle *os.File, off, length int64) int64 {
	data, err := unix.Seek(int(handle.Fd()), off, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return length
	case err != nil:
		return off
	}
	return data / PageSize * PageSize
}

func superblocksAreZero(page []byte) bool {
	zeros := make([]byte, superblockSize)
	return bytes.HasPrefix(page[superblockAt:], zeros) && bytes.HasPrefix(page[superblockMirrorAt:], zeros)
}

// signatures returns the signatures of the two shard headers in a meta page.
func signatures(page []byte, id PageID) (first, second uint64) {
	at := ShardID(id/zonePages*shardsPerZone).Header(ControlSection)%PageSize + signatureAt
	return binary.LittleEndian.Uint64(page[at:]), binary.LittleEndian.Uint64(page[at+shardHeaderSize:])
}

// hasLinkedChunks reports whether two chunks in a page lead to others that lead back.
func hasLinkedChunks(handle *os.File, page []byte, off int64) bool {
	found, links := 0, make([]byte, linksLen)
	for at := 0; at+linksAt+linksLen <= len(page) && found < 2; at += linkUnit {
		next := int64(binary.LittleEndian.Uint64(page[at+linksAt:])%(1<<linkBits)) * linkUnit
		if next < PageSize {
			continue
		}
		_, err := handle.ReadAt(links, next+linksAt)
		previous := int64(binary.LittleEndian.Uint64(links[linksLen-8:])>>(64-linkBits)) * linkUnit
		if err == nil && previous == off+int64(at) {
			found++
		}
	}
	return found == 2
}
