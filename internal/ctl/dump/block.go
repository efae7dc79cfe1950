package dump

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"

	"github.com/warmcached/warmcached/internal/sys/crc32c"
)

const (
	blockHeaderLen = 8 // the frame's length, then the checksum
	blockLen       = 1 << 20
	maxFrameLen    = blockLen + blockLen/64 // Data that does not compress grows a little.
)

var le = binary.LittleEndian

// blockWriter cuts a stream of bytes into blocks.
type blockWriter struct {
	out     io.Writer
	encoder *zstd.Encoder
	sum     uint32
	plain   []byte
	block   []byte
}

func newBlockWriter(out io.Writer, sum uint32) (*blockWriter, error) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
		zstd.WithWindowSize(blockLen), zstd.WithEncoderCRC(false))
	return &blockWriter{out: out, encoder: encoder, sum: sum, block: make([]byte, blockHeaderLen)}, err
}

func (w *blockWriter) write(pieces ...[]byte) error {
	for _, piece := range pieces {
		for len(piece) > 0 {
			if len(w.plain) == blockLen {
				if err := w.flush(); err != nil {
					return err
				}
			}
			n := min(len(piece), blockLen-len(w.plain))
			w.plain, piece = append(w.plain, piece[:n]...), piece[n:]
		}
	}
	return nil
}

func (w *blockWriter) flush() error {
	w.block, w.plain = w.encoder.EncodeAll(w.plain, w.block[:blockHeaderLen]), w.plain[:0]
	frame := w.block[blockHeaderLen:]
	w.sum = crc32c.Update(w.sum, frame)
	le.PutUint32(w.block, uint32(len(frame)))
	le.PutUint32(w.block[4:], w.sum)
	_, err := w.out.Write(w.block)
	return err
}

// blockReader joins blocks into a stream of bytes, none of which it hands out
// before their checksum has held.
type blockReader struct {
	in      io.Reader
	decoder *zstd.Decoder
	sum     uint32
	start   int64 // of the current block
	offset  int64 // of the next byte of in
	frame   []byte
	plain   []byte
	unread  []byte
}

func newBlockReader(in io.Reader, sum uint32, offset int64) (*blockReader, error) {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(blockLen))
	return &blockReader{in: in, decoder: decoder, sum: sum, offset: offset}, err
}

// read appends the next n bytes to dst. It grows dst as they arrive, so a false
// length costs no memory.
func (r *blockReader) read(dst []byte, n int) ([]byte, error) {
	for n > 0 {
		if len(r.unread) == 0 {
			if err := r.nextBlock(); err != nil {
				return nil, err
			}
		}
		take := min(n, len(r.unread))
		dst, r.unread, n = append(dst, r.unread[:take]...), r.unread[take:], n-take
	}
	return dst, nil
}

func (r *blockReader) nextBlock() (err error) {
	r.start = r.offset
	var header [blockHeaderLen]byte
	if err := r.fill(header[:]); err != nil {
		return err
	}
	n := le.Uint32(header[:])
	if n == 0 || n > maxFrameLen {
		return r.damaged(errors.New("its length is impossible"))
	}
	r.frame = slices.Grow(r.frame[:0], int(n))[:n]
	if err := r.fill(r.frame); err != nil {
		return err
	}
	r.sum = crc32c.Update(r.sum, r.frame)
	if r.sum != le.Uint32(header[4:]) {
		return r.damaged(errors.New("its checksum is wrong"))
	}
	if r.plain, err = r.decoder.DecodeAll(r.frame, r.plain[:0]); err != nil {
		return r.damaged(errors.New("it cannot be unpacked"))
	}
	r.unread = r.plain
	return nil
}

func (r *blockReader) fill(b []byte) error {
	n, err := io.ReadFull(r.in, b)
	r.offset += int64(n)
	return cutOffAt(r.offset, err)
}

// finish returns io.EOF if nothing is left.
func (r *blockReader) finish() error {
	n, err := io.ReadFull(r.in, make([]byte, 1))
	if n > 0 || len(r.unread) > 0 {
		return fmt.Errorf("%w at byte %d: something follows its end", ErrDamaged, r.offset)
	}
	return err
}

func (r *blockReader) damaged(cause error) error {
	return fmt.Errorf("%w in the block at byte %d: %w", ErrDamaged, r.start, cause)
}

// cutOffAt names the place if err says that the stream ended.
func cutOffAt(offset int64, err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w at byte %d", ErrCutOff, offset)
	}
	return err
}
