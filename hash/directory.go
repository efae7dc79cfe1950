package hash

import (
	"sync"

	"github.com/warmcached/warmcached/internal/sys/crc32c"
	"github.com/warmcached/warmcached/mmapstore"
)

// Slices is the number of parts that a table's hashes are divided into. A key
// keeps its slice however the table grows.
const Slices = 1024

const maxPages = 256

// The table's section of its shard's header.
const (
	directoryAt = 0 // the number of pages, and a checksum of the list
	countAt     = 8
	pageListAt  = 64

	_ = uint(mmapstore.FreeListSection - mmapstore.IndexSection - pageListAt - 4*maxPages)
)

// directory is a table's list of pages. It is replaced, never changed.
type directory struct {
	owners *owners
	pages  []mmapstore.PageID
}

func newDirectory(pages []mmapstore.PageID) *directory {
	if len(pages) == 0 {
		return nil
	}
	return &directory{ownersOf(len(pages)), pages}
}

func (d *directory) pageFor(t tag) mmapstore.PageID { return d.pages[d.owners[t.slice()]] }

// owners says which page, by its place in the directory, has each slice.
type owners [Slices]uint8

var ownerCache = struct {
	sync.Mutex
	byPages []*owners
}{byPages: []*owners{nil, {}}}

// ownersOf deals the slices out to a number of pages. Each page added takes an
// equal share from those that have most, and no other slice moves.
func ownersOf(pages int) *owners {
	ownerCache.Lock()
	defer ownerCache.Unlock()
	for n := len(ownerCache.byPages); n <= pages; n++ {
		next := *ownerCache.byPages[n-1]
		var held [maxPages]int
		for _, page := range next {
			held[page]++
		}
		added, share := uint8(n-1), Slices/n
		for _, keep := range [...]int{share + 1, share} {
			for slice, page := range next {
				if page != added && held[page] > keep && (keep > share || held[added] < share) {
					next[slice] = added
					held[page]--
					held[added]++
				}
			}
		}
		ownerCache.byPages = append(ownerCache.byPages, &next)
	}
	return ownerCache.byPages[pages]
}

// capacity returns how many entries a number of pages should hold: as many as
// fill the page with the most slices to nine tenths.
func capacity(pages int) int {
	if pages == 0 {
		return 0
	}
	return slotsPerPage * 9 / 10 * Slices / ((Slices + pages - 1) / pages)
}

func (t *Table) directoryWord(pages int) uint64 {
	sum := crc32c.Update(^uint32(pages), t.header.Bytes(pageListAt, 4*pages))
	return uint64(pages) | uint64(sum)<<32
}

// Load reads the table's directory, and reports whether it is sound and names
// index pages of the arena. If not, the table is left with no pages.
func (t *Table) Load() bool {
	t.use(nil)
	word := t.header.Uint64(directoryAt)
	n := int(uint32(word))
	if n > maxPages || word != t.directoryWord(n) {
		return false
	}
	pages, want := make([]mmapstore.PageID, n), t.arena.Owner(mmapstore.IndexPage)
	for i := range pages {
		pages[i] = mmapstore.PageID(t.header.Uint32(pageListAt + 4*i))
		if pages[i] >= t.file.Pages() {
			return false
		}
		if owner, _ := t.file.Owner(pages[i]); owner != want {
			return false
		}
	}
	t.use(pages)
	return true
}

// commit stores a directory. Adding or dropping the last page is atomic.
func (t *Table) commit(pages []mmapstore.PageID) {
	for i, page := range pages {
		if at := pageListAt + 4*i; t.header.Uint32(at) != uint32(page) {
			t.header.Put32(at, uint32(page))
		}
	}
	t.header.Commit64(directoryAt, t.directoryWord(len(pages)))
	t.use(pages)
}

func (t *Table) use(pages []mmapstore.PageID) {
	t.capacity = capacity(len(pages))
	t.dir.Store(newDirectory(pages))
}

// Pages returns the table's pages. The caller must not change the slice.
func (t *Table) Pages() []mmapstore.PageID {
	if d := t.dir.Load(); d != nil {
		return d.pages[:len(d.pages):len(d.pages)]
	}
	return nil
}
