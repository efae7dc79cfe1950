package mmapstore

import (
	"encoding/binary"
	"unsafe"

	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/internal/sys/crc32c"
)

// View is a window of one page's length onto the mapping. Positions are
// relative to its start and bounds-checked; numbers are little-endian.
type View struct{ b *[PageSize]byte }

// View returns the window that starts at off. An offset that was read from the
// file must pass [File.Contains] first.
func (f *File) View(off Offset) View { return View{(*[PageSize]byte)(f.mem[off:])} }

// Contains reports whether the n bytes at off lie inside the file. With
// [Options.AllocateInBackground] that leaves out the part whose pages have never been taken.
func (f *File) Contains(off Offset, n int) bool {
	return off < MaxSize && int64(off)+int64(n) <= f.usable.Load()
}

// Bytes returns n bytes of the mapping itself, for reading.
func (v View) Bytes(at, n int) []byte { return v.b[at : at+n : at+n] }

// Uint32 reads a number.
func (v View) Uint32(at int) uint32 { return binary.LittleEndian.Uint32(v.b[at:]) }

// Uint64 reads a number.
func (v View) Uint64(at int) uint64 { return binary.LittleEndian.Uint64(v.b[at:]) }

// Put32 stores a number.
func (v View) Put32(at int, x uint32) {
	beforeStore(v, at, 4)
	binary.LittleEndian.PutUint32(v.b[at:], x)
}

// Put64 stores a number.
func (v View) Put64(at int, x uint64) {
	beforeStore(v, at, 8)
	binary.LittleEndian.PutUint64(v.b[at:], x)
}

// Commit32 stores an aligned number in one piece, after every earlier store
// and before every later one.
func (v View) Commit32(at int, x uint32) {
	beforeStore(v, at, 4)
	cpu.Store32((*uint32)(unsafe.Pointer(&v.b[at])), x)
}

// Commit64 is [View.Commit32] for 64 bits.
func (v View) Commit64(at int, x uint64) {
	beforeStore(v, at, 8)
	cpu.Store64((*uint64)(unsafe.Pointer(&v.b[at])), x)
}

// Write copies src to the mapping.
func (v View) Write(at int, src []byte) {
	if crashPoints { // A kill can land inside a copy too.
		half := len(src) / 2
		beforeStore(v, at, half)
		copy(v.b[at:], src[:half])
		at, src = at+half, src[half:]
	}
	beforeStore(v, at, len(src))
	copy(v.b[at:at+len(src)], src)
}

// Scatter writes src to some views, pieceLen bytes to each, from the same position on. It is
// for bytes that will not be read soon. It returns the CRC-32C of the bytes that gave sum, followed by src.
func Scatter(views []View, at, pieceLen int, src []byte, sum uint32) uint32 {
	for i, v := range views {
		piece := src[i*pieceLen : min((i+1)*pieceLen, len(src))]
		head := min(int(-uintptr(unsafe.Pointer(&v.b[at]))%cpu.CacheLine), len(piece))
		v.Write(at, piece[:head])
		beforeStore(v, at+head, len(piece)-head)
		sum = crc32c.Copy(crc32c.Update(sum, piece[:head]), v.b[at+head:], piece[head:])
	}
	cpu.StoreFence()
	return sum
}

// Zero clears n bytes.
func (v View) Zero(at, n int) {
	beforeStore(v, at, n)
	clear(v.b[at : at+n])
}

// Prefetch asks the processor to load the cache lines at some offsets. They need
// not be in the file.
func (f *File) Prefetch(offsets []Offset) { cpu.Prefetch(&f.mem[0], asWords(offsets)) }

// PrefetchToWrite is [File.Prefetch] for lines that are about to be changed.
func (f *File) PrefetchToWrite(offsets []Offset) { cpu.PrefetchToWrite(&f.mem[0], asWords(offsets)) }

func asWords(offsets []Offset) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.SliceData(offsets)), len(offsets))
}
