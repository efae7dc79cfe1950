package disk

import (
	"errors"
	"io"
)

// Extent is a range of a file.
type Extent struct {
	Offset int64
	Len    int64
}

// End returns the offset just past the extent.
func (e Extent) End() int64 { return e.Offset + e.Len }

// Writer packs blocks one after the other, and writes them in whole pages, so it
// suits a Direct file. It never writes a page twice: a write that is torn cannot
// harm what an earlier Flush wrote.
type Writer struct {
	out    io.WriterAt
	start  int64 // of the buffer, in the file
	buffer []byte
}

// NewWriter returns a writer that starts at a multiple of PageSize.
func NewWriter(out io.WriterAt, offset int64) *Writer { return &Writer{out: out, start: offset} }

// Reset drops what is buffered, and moves the writer to a multiple of PageSize.
func (w *Writer) Reset(out io.WriterAt, offset int64) {
	w.out, w.start, w.buffer = out, offset, w.buffer[:0]
}

// Offset returns where the next block will be.
func (w *Writer) Offset() int64 { return w.start + int64(len(w.buffer)) }

// Buffered returns the bytes that wait for Flush.
func (w *Writer) Buffered() int { return len(w.buffer) }

// Append adds a block whose payload is the pieces, joined. It only copies.
func (w *Writer) Append(kind Kind, salt uint64, pieces ...[]byte) Extent {
	extent := Extent{w.Offset(), HeaderLen}
	for _, piece := range pieces {
		extent.Len += int64(len(piece))
	}
	if need := len(w.buffer) + int(extent.Len); need > cap(w.buffer) {
		w.buffer = append(Buffer(AlignUp(need+min(need, 1<<20), PageSize))[:0], w.buffer...)
	}
	w.buffer = AppendBlock(w.buffer, kind, salt, pieces...)
	return extent
}

// Flush writes the blocks, and zeros up to the next page. It does not sync. After an
// error the blocks are lost, and the writer goes on past their place.
func (w *Writer) Flush() error {
	if len(w.buffer) == 0 {
		return nil
	}
	pages := w.buffer[:AlignUp(len(w.buffer), PageSize)]
	clear(pages[len(w.buffer):])
	_, err := w.out.WriteAt(pages, w.start)
	w.start, w.buffer = w.start+int64(len(pages)), w.buffer[:0]
	return err
}

// Reader reads extents in whole pages, so it suits a Direct file. The zero value is
// ready, and keeps its buffer from read to read.
type Reader struct{ buffer []byte }

// Read returns the bytes of an extent, which hold until the next call. If the file
// ends first, it returns those that are there and io.ErrUnexpectedEOF.
func (r *Reader) Read(in io.ReaderAt, extent Extent) ([]byte, error) {
	skip := int(extent.Offset % PageSize)
	end := skip + int(extent.Len)
	size := AlignUp(end, PageSize)
	if size > len(r.buffer) {
		r.buffer = Buffer(size)
	}
	n, err := in.ReadAt(r.buffer[:size], extent.Offset-int64(skip))
	if n >= end {
		return r.buffer[skip:end], nil
	}
	// A direct read that goes on from an end of file off a sector gives another error.
	if errors.Is(err, io.EOF) || n%SectorSize != 0 {
		err = io.ErrUnexpectedEOF
	}
	return r.buffer[skip:max(n, skip)], err
}

// ReadBlock reads and checks the block in an extent. One that is cut off is ErrDamaged.
func (r *Reader) ReadBlock(in io.ReaderAt, extent Extent, salt uint64) (Kind, []byte, error) {
	b, err := r.Read(in, extent)
	if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, nil, err
	}
	return ParseBlock(b, salt)
}
