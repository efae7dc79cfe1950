package large

import (
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Upload receives the bulk of a large value straight into pages of the file. It takes
// pages as bytes arrive, so a length that is only declared evicts nothing. The zero value
// is idle. All its methods need the allocator's thread to be entered.
type Upload struct {
	pins    *Pins
	room    *room.Allocator
	request room.Request
	bulk    slabs.Bulk
	want    int
	held    int // bytes counted against the limit on pins
}

// UploadLen returns how many bytes from the start of a value go by an Upload.
func UploadLen(valueLen int) int { return slabs.BulkLen(valueLen) }

// Pages returns how many whole pages a value takes.
func Pages(valueLen int) int { return pagesFor(UploadLen(valueLen)) }

func pagesFor(bytes int) int { return (bytes + slabs.PageCapacity - 1) / slabs.PageCapacity }

// Fits reports whether so many bytes of values could be in a cache together. If not, it
// is no use evicting for them.
func Fits(file *mmapstore.File, bytes int) bool { return int64(bytes) <= file.Size()/8*7 }

// Begin readies an idle upload for a value.
func (u *Upload) Begin(pins *Pins, a *room.Allocator, request room.Request, valueLen int) {
	u.pins, u.room, u.request, u.want = pins, a, request, UploadLen(valueLen)
}

// Missing returns how many bytes the upload still needs.
func (u *Upload) Missing() int { return u.want - u.bulk.Len() }

// Held returns the bytes of cache that the upload is holding.
func (u *Upload) Held() int { return u.held }

// Bulk returns what has been received, for a draft.
func (u *Upload) Bulk() *slabs.Bulk { return &u.bulk }

// provision gives the upload pages for its first n bytes, within the limit.
func (u *Upload) provision(n int) bool {
	missing := pagesFor(min(n, u.want)) - len(u.bulk.Pages)
	if missing <= 0 {
		return true
	}
	if !Fits(u.pins.file, u.want+u.request.KeepLen) {
		return false
	}
	defer u.room.Release()
	size := missing * mmapstore.PageSize
	u.held += size
	if u.pins.bytes.Add(int64(size)) > u.pins.limit() || !u.room.Gather(u.request, missing) {
		return false
	}
	u.bulk.Pages = append(u.bulk.Pages, u.room.Take(missing)...)
	return true
}

// Fill copies the next bytes into the upload, which must be missing that many.
// It fails if there is no memory.
func (u *Upload) Fill(src []byte) bool {
	return u.provision(u.bulk.Len()+len(src)) && u.bulk.Write(u.pins.file, src) == len(src)
}

// Room appends to dst the places for the upload's next bytes. Fill them in order,
// then call Received. It fails if there is no memory.
func (u *Upload) Room(dst [][]byte) ([][]byte, bool) {
	const shortestStep, longestStep = 2 * slabs.PageCapacity, 16 * slabs.PageCapacity
	have := u.bulk.Len()
	if !u.provision(have + min(max(have, shortestStep), longestStep)) {
		return dst, false
	}
	return u.bulk.Room(dst, u.pins.file, u.Missing()), true
}

// Received takes the next n bytes of Room as filled.
func (u *Upload) Received(n int) { u.bulk.Advance(u.pins.file, n) }

// Bytes appends the bytes received so far, in the mapping, to dst.
func (u *Upload) Bytes(dst [][]byte) [][]byte { return u.bulk.Filled(dst, u.pins.file) }

// Discard gives back whatever the upload still holds, and leaves it idle.
func (u *Upload) Discard() {
	if len(u.bulk.Pages) > 0 {
		u.pins.file.Return(u.bulk.Pages...)
	}
	if u.held > 0 {
		u.pins.giveBack(u.held)
	}
	u.bulk.Reset()
	u.want, u.held = 0, 0
}
