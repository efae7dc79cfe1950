package dump

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/warmcached/warmcached/internal/sys/crc32c"
)

// The header. The magic, the version and the checksum keep their places in every
// version, so that an old program can tell a newer dump from a damaged one.
const (
	magic          = "warmdump\r\n\x1a\n"
	versionAt      = 12
	createdAt      = 16
	cacheBytesAt   = 24
	maxItemBytesAt = 32
	headerSumAt    = 36
	headerLen      = 40
)

// A record, which its key and value follow. The end record has no key, and the
// number of items in place of an expiry.
const (
	keyLenAt   = 0
	marksAt    = 1
	flagsAt    = 2
	valueLenAt = 6
	expiryAt   = 10
	recordLen  = 18

	markStale     = 1 << 0
	markBinaryKey = 1 << 1
)

func (it *Item) record() (b [recordLen]byte) {
	b[keyLenAt] = byte(len(it.Key))
	if it.Stale {
		b[marksAt] |= markStale
	}
	if it.BinaryKey {
		b[marksAt] |= markBinaryKey
	}
	le.PutUint32(b[flagsAt:], it.Flags)
	le.PutUint32(b[valueLenAt:], uint32(len(it.Value)))
	le.PutUint64(b[expiryAt:], uint64(it.ExpiresAt))
	return b
}

type binaryWriter struct {
	blocks *blockWriter
	items  uint64
}

// NewWriter starts a dump in the binary form.
func NewWriter(w io.Writer, h Header) (Writer, error) {
	b := make([]byte, headerLen)
	copy(b, magic)
	le.PutUint32(b[versionAt:], Version)
	le.PutUint64(b[createdAt:], uint64(h.CreatedAt))
	le.PutUint64(b[cacheBytesAt:], uint64(h.CacheBytes))
	le.PutUint32(b[maxItemBytesAt:], h.MaxItemBytes)
	sum := crc32c.Checksum(b[:headerSumAt])
	le.PutUint32(b[headerSumAt:], sum)
	if _, err := w.Write(b); err != nil {
		return nil, err
	}
	blocks, err := newBlockWriter(w, sum)
	return &binaryWriter{blocks: blocks}, err
}

func (w *binaryWriter) Write(it *Item) error {
	if err := it.validate(); err != nil {
		return err
	}
	w.items++
	record := it.record()
	return w.blocks.write(record[:], it.Key, it.Value)
}

func (w *binaryWriter) Close() error {
	var end [recordLen]byte
	le.PutUint64(end[expiryAt:], w.items)
	if err := w.blocks.write(end[:]); err != nil {
		return err
	}
	return w.blocks.flush()
}

type binaryReader struct {
	header Header
	blocks *blockReader
	items  uint64
	item   Item
	record [recordLen]byte
}

func newBinaryReader(in io.Reader) (Reader, error) {
	b := make([]byte, headerLen)
	n, err := io.ReadFull(in, b)
	if !strings.HasPrefix(magic, string(b[:min(n, len(magic))])) {
		return nil, errNeitherForm
	}
	if err != nil {
		return nil, cutOffAt(int64(n), err)
	}
	sum := le.Uint32(b[headerSumAt:])
	if sum != crc32c.Checksum(b[:headerSumAt]) {
		return nil, fmt.Errorf("%w in the header at byte 0: its checksum is wrong", ErrDamaged)
	}
	if err := checkVersion(le.Uint32(b[versionAt:])); err != nil {
		return nil, err
	}
	blocks, err := newBlockReader(in, sum, headerLen)
	return &binaryReader{blocks: blocks, header: Header{
		CreatedAt:    int64(le.Uint64(b[createdAt:])),
		CacheBytes:   int64(le.Uint64(b[cacheBytesAt:])),
		MaxItemBytes: le.Uint32(b[maxItemBytesAt:]),
	}}, err
}

func (r *binaryReader) Header() Header { return r.header }

func (r *binaryReader) Next() (*Item, error) {
	b, err := r.blocks.read(r.record[:0], recordLen)
	switch {
	case err != nil:
	case b[keyLenAt] != 0:
		err = r.readItem(b)
	case le.Uint64(b[expiryAt:]) != r.items:
		err = r.blocks.damaged(countMismatch(le.Uint64(b[expiryAt:]), r.items))
	default:
		if err = r.blocks.finish(); errors.Is(err, io.EOF) {
			return nil, io.EOF
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w (after %d items)", err, r.items)
	}
	r.items++
	return &r.item, nil
}

func (r *binaryReader) readItem(record []byte) (err error) {
	it, marks, valueLen := &r.item, record[marksAt], le.Uint32(record[valueLenAt:])
	if marks&^(markStale|markBinaryKey) != 0 || valueLen > MaxValueLen {
		return r.blocks.damaged(errors.New("a record makes no sense"))
	}
	it.Flags, it.ExpiresAt = le.Uint32(record[flagsAt:]), int64(le.Uint64(record[expiryAt:]))
	it.Stale, it.BinaryKey = marks&markStale != 0, marks&markBinaryKey != 0
	if it.Key, err = r.blocks.read(it.Key[:0], int(record[keyLenAt])); err != nil {
		return err
	}
	if it.Value, err = r.blocks.read(it.Value[:0], int(valueLen)); err != nil {
		return err
	}
	if err := it.validate(); err != nil {
		return r.blocks.damaged(err)
	}
	return nil
}
