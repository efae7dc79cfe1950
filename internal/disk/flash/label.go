package flash

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"math/rand/v2"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/sys/crc32c"
)

// Version is the version of the format that this package writes.
const Version = 1

// The reasons for which a file is refused, besides [disk.ErrLocked]. It is left untouched.
var (
	ErrForeign = errors.New("not a warmcached flash file")
	ErrNewer   = errors.New("written in a newer format")
)

// The magic and the version keep their places in every version of the format.
const (
	magic = "warmcached-flash"

	manifestAt  = disk.PageSize
	manifestLen = 2 * disk.PageSize
	tableAt     = manifestAt + manifestLen

	// MinSize is the size of the smallest file.
	MinSize = 8 << 20

	minSegmentLen = 128 << 10
	maxSegmentLen = 64 << 20
)

// label is the layout of a file: a margin, the slots, and another margin.
type label struct {
	ID         uint64 // random; salts the table
	SegmentLen int64
	MarginLen  int64
	Slots      int64
}

// newLabel leaves the table room to grow with the file.
func newLabel(size, segmentLen int64) label {
	table := int64(pagesFor(4*size/segmentLen)) * disk.PageSize
	margin := max(min(size/256, 4<<20)&^(disk.PageSize-1), 64<<10, tableAt+table)
	return label{ID: rand.Uint64(), SegmentLen: segmentLen, MarginLen: margin}
}

// segmentLenFor has about 256 segments in all, so that reclaiming one costs little.
func segmentLenFor(files []File, limit int64) int64 {
	var total int64
	for _, file := range files {
		total, limit = total+file.Size, min(limit, file.Size/16)
	}
	wanted := max(min(total/256, limit, maxSegmentLen), minSegmentLen)
	return 1 << (bits.Len64(uint64(wanted)) - 1)
}

func (l label) length() int64 { return 2*l.MarginLen + l.Slots*l.SegmentLen }

func (l label) maxSlots() int64 { return (l.MarginLen - tableAt) / disk.PageSize * entriesPerPage }

func (l label) slotAt(index int) int64 { return l.MarginLen + int64(index)*l.SegmentLen }

func (l label) mirrorAt() int64 { return l.length() - l.MarginLen }

func (l label) plausible() bool {
	return l.SegmentLen >= minSegmentLen && l.SegmentLen <= maxSegmentLen && bits.OnesCount64(uint64(l.SegmentLen)) == 1 &&
		l.MarginLen > tableAt && l.MarginLen < 1<<32 && l.MarginLen%disk.PageSize == 0 && l.Slots >= 0 && l.Slots <= l.maxSlots()
}

func (l label) encode() []byte {
	payload, _ := binary.Append(nil, le, l) // Its fields have fixed sizes.
	page := disk.Buffer(disk.PageSize)
	disk.AppendBlock(le.AppendUint32(append(page[:0], magic...), Version), kindLabel, Version, payload)
	return page
}

// decodeLabel fails only for the label of a newer version.
func decodeLabel(page []byte) (l label, intact bool, err error) {
	if !bytes.HasPrefix(page, []byte(magic)) {
		return l, false, nil
	}
	version := le.Uint32(page[len(magic):])
	kind, payload, damage := disk.ParseBlock(page[len(magic)+4:], uint64(version))
	if damage == nil && version > Version {
		return l, false, fmt.Errorf("%w (version %d; this program reads up to %d): upgrade, or use another file", ErrNewer, version, Version)
	}
	_, short := binary.Decode(payload, le, &l)
	return l, damage == nil && short == nil && kind == kindLabel && l.plausible(), nil
}

// readPages reads whole pages, with zeros for what lies past the end of the file.
func readPages(file io.ReaderAt, offset int64, length int) ([]byte, error) {
	pages := disk.Buffer(length)
	n, err := file.ReadAt(pages, offset)
	if errors.Is(err, io.EOF) || n%disk.SectorSize != 0 { // See [disk.Reader.Read].
		err = nil
	}
	return pages, err
}

// Is reports whether the file at a path starts as a flash file does.
func Is(system disk.FS, path string) bool {
	file, err := system.Open(path, disk.ReadOnly)
	if err != nil {
		return false
	}
	defer file.Close()
	page, _ := readPages(file, 0, disk.PageSize)
	return bytes.HasPrefix(page, []byte(magic))
}

// found is the result of identifying a file.
type found struct {
	label         // zero if it has none that is intact
	size    int64 // as it is
	damaged bool  // it is ours, and its first label is not intact
}

// identify refuses a file that is not ours or blank. If it has the length that a flash
// file at its path was known to have, it counts as ours however little is left of that.
func identify(file disk.File, knownLength int64) (f found, err error) {
	f.size, err = file.Size()
	if err != nil || f.size == 0 {
		return f, err
	}
	var unreadable error
	for _, offset := range []int64{0, max(f.size-disk.PageSize, 0) &^ (disk.PageSize - 1), tableAt} {
		page, readErr := readPages(file, offset, disk.PageSize)
		l, intact, err := decodeLabel(page)
		if err != nil {
			return f, err
		}
		if intact && (offset == 0 || l.length() == f.size) {
			return found{l, f.size, offset != 0}, nil
		}
		f.damaged, unreadable = f.damaged || bytes.HasPrefix(page, []byte(magic)), errors.Join(unreadable, readErr)
	}
	if f.damaged || unreadable != nil {
		return f, unreadable
	}
	err = checkBlank(file, f.size)
	if errors.Is(err, errUnknown) && f.size == knownLength {
		f.damaged, err = true, nil
	}
	return f, err
}

var (
	errUnknown   = fmt.Errorf("%w: remove it, or use another path", ErrForeign)
	errMemcached = fmt.Errorf("%w: it is memcached's extstore file, which memcached itself discards at each start: remove it, or use another path", ErrForeign)
)

// checkBlank passes a file of zeros, and one whose first label was torn as it was written.
func checkBlank(file disk.File, size int64) error {
	const step = 1 << 20 // memcached's pages are multiples of it.
	var reader disk.Reader
	for offset := int64(0); offset < size; offset += step {
		b, err := reader.Read(file, disk.Extent{Offset: offset, Len: min(step, size-offset)})
		if err != nil {
			return err
		}
		blank := bytes.Count(b, []byte{0}) == len(b)
		switch {
		case blank, offset == 0 && bytes.HasPrefix([]byte(magic), bytes.TrimRight(b, "\x00")):
		case isMemcachedItem(file, offset, b):
			return errMemcached
		default:
			return errUnknown
		}
	}
	return nil
}

// isMemcachedItem reports whether head, which is at offset, starts an item as memcached
// writes it to flash: its header, with a checksum in place of its expiry.
func isMemcachedItem(file disk.File, offset int64, head []byte) bool {
	const (
		checksumAt, valueLenAt, flagsAt, keyLenAt, headerLen = 28, 32, 38, 41, 48
		hasCAS, hasClientFlags                               = 1 << 1, 1 << 8
		longestItem                                          = 128 << 20
	)
	if len(head) < headerLen {
		return false
	}
	length, flags := headerLen+int64(head[keyLenAt])+1+int64(le.Uint32(head[valueLenAt:])), le.Uint16(head[flagsAt:])
	if flags&hasCAS != 0 {
		length += 8
	}
	if flags&hasClientFlags != 0 {
		length += 4
	}
	if length > longestItem {
		return false
	}
	item, err := new(disk.Reader).Read(file, disk.Extent{Offset: offset, Len: length})
	return err == nil && crc32c.Checksum(item[valueLenAt:]) == le.Uint32(item[checksumAt:])
}
