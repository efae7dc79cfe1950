package room

import "github.com/warmcached/warmcached/mmapstore"

// Hand is the free pages that one thread has taken for its command. They stay free in
// the file, so a kill loses nothing.
type Hand struct {
	pool  *Pool
	pages []mmapstore.PageID
}

// Len returns the number of pages in hand.
func (h *Hand) Len() int { return len(h.pages) }

// Hold takes free pages until it has n, and reports whether it has.
func (h *Hand) Hold(n int, access Access) bool {
	file := h.pool.shards.File
	for len(h.pages) < n {
		if file.FreePages() <= h.pool.reserved(access) {
			return false
		}
		page, ok := file.Take()
		if !ok {
			return false
		}
		h.pages = append(h.pages, page)
	}
	return true
}

// Take gives up n of the pages in hand. The slice holds until the next Hold or Put.
func (h *Hand) Take(n int) []mmapstore.PageID {
	rest := len(h.pages) - n
	taken := h.pages[rest:]
	h.pages = h.pages[:rest]
	return taken
}

// Put takes back pages that were not used.
func (h *Hand) Put(pages []mmapstore.PageID) { h.pages = append(h.pages, pages...) }

func (h *Hand) release() {
	if len(h.pages) > 0 {
		h.pool.shards.File.Return(h.Take(len(h.pages))...)
	}
}
