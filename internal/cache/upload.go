package cache

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Upload receives the bulk of a large value straight into pages of the file. It
// takes pages as bytes arrive, so a length that is only declared evicts nothing.
// The zero value is idle.
type Upload struct {
	bulk slabs.Bulk
	want int
	held int // bytes counted against the pin budget
	home Key
}

// uploadLead is how far an upload's pages can be ahead of its first byte.
const uploadLead = 2 * slabs.PageCapacity

// UploadLen returns how many bytes from the start of a value go by an Upload.
func UploadLen(valueLen int) int { return slabs.BulkLen(valueLen) }

// Begin readies an idle upload for a key's value.
func (u *Upload) Begin(key Key, valueLen int) {
	u.want, u.home = UploadLen(valueLen), Key{hash: key.hash}
}

// Missing returns how many bytes the upload still needs.
func (u *Upload) Missing() int { return u.want - u.bulk.Len() }

// Held returns the bytes of cache that the upload is holding.
func (u *Upload) Held() int { return u.held }

// provision gives the upload pages for its first n bytes, within the budget.
func (w *Worker) provision(u *Upload, n int) bool {
	c := w.cache
	missing := (min(n, u.want)+slabs.PageCapacity-1)/slabs.PageCapacity - len(u.bulk.Pages)
	if missing <= 0 {
		return true
	}
	if int64(u.want) > c.Size()/8*7 { // The cache has shrunk: even emptying it would not do.
		return false
	}
	size := missing * mmapstore.PageSize
	u.held += size
	ok := c.pinned.Add(int64(size)) <= c.pinBudget() && w.gather(c.shards().of(u.home.hash), missing)
	if ok {
		u.bulk.Pages, w.spare = append(u.bulk.Pages, w.spare...), w.spare[:0]
	}
	w.finish()
	return ok
}

// Fill copies the next bytes into the upload, which must be missing that many.
// It fails if there is no memory.
func (w *Worker) Fill(u *Upload, src []byte) bool {
	return w.provision(u, u.bulk.Len()+len(src)) && u.bulk.Write(w.cache.file, src) == len(src)
}

// Room appends to dst the places for the upload's next bytes. Fill them in order,
// then call Received. It fails if there is no memory.
func (w *Worker) Room(dst [][]byte, u *Upload) ([][]byte, bool) {
	const longestStep = 16 * slabs.PageCapacity
	have := u.bulk.Len()
	if !w.provision(u, have+min(max(have, uploadLead), longestStep)) {
		return dst, false
	}
	return u.bulk.Room(dst, w.cache.file, u.Missing()), true
}

// Received takes the next n bytes of Room as filled.
func (w *Worker) Received(u *Upload, n int) { u.bulk.Advance(w.cache.file, n) }

// Uploaded appends the bytes received so far, in the mapping, to dst.
func (w *Worker) Uploaded(dst [][]byte, u *Upload) [][]byte { return u.bulk.Filled(dst, w.cache.file) }

// Discard gives back whatever the upload still holds, and leaves it idle.
func (w *Worker) Discard(u *Upload) {
	if len(u.bulk.Pages) > 0 {
		w.cache.file.Return(u.bulk.Pages...)
	}
	if u.held > 0 {
		w.cache.pinned.Add(-int64(u.held))
	}
	u.bulk.Reset()
	u.want, u.held = 0, 0
}
