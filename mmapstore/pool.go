package mmapstore

import (
	"slices"
	"sync"
	"sync/atomic"
)

// pool lists the free pages and each shard's pages. It is read from the page
// table when first needed, so there is nothing of it to keep safe from a kill.
type pool struct {
	once      sync.Once
	available atomic.Int64 // len(free), so that a full cache takes no lock

	mu      sync.Mutex
	free    []PageID // a stack, at first with the lowest on top
	retired []PageID // free, but at or past limit
	lacking []PageID // free, but the filesystem had no room for them
	limit   PageID
	owned   map[ShardID][]PageID
	place   []uint32 // by page: where it is in its shard's list, if it is in one
}

func (p *pool) load(f *File) { p.once.Do(func() { p.scan(f) }) }

// loadEmpty spares a file that was just formatted the reading of its page table.
func (p *pool) loadEmpty(pages PageID) {
	p.once.Do(func() {
		p.owned = make(map[ShardID][]PageID)
		p.extend(1, pages)
	})
}

func (p *pool) scan(f *File) {
	owned := make([][]PageID, f.Superblock().Shards)
	p.limit = f.Pages()
	for shard := range owned { // Room for an even share, and for chance.
		owned[shard] = make([]PageID, 0, int(p.limit)/len(owned)*9/8)
	}
	for page := p.limit; page > 0; {
		page--
		owner, agreed := f.Owner(page)
		if int(owner.Shard) >= len(owned) { // Left by a split or a merge of shards.
			owner, agreed = Owner{}, false
		}
		if !agreed && !f.options.ReadOnly {
			f.setOwner(page, owner)
		}
		if owner.Kind != FreePage {
			owned[owner.Shard] = append(owned[owner.Shard], page)
		} else if !page.IsMeta() {
			p.free = append(p.free, page)
		}
	}
	p.owned, p.place = make(map[ShardID][]PageID, len(owned)), make([]uint32, p.limit)
	for shard, pages := range owned {
		slices.Reverse(pages)
		p.owned[ShardID(shard)] = pages
		for i, page := range pages {
			p.place[page] = uint32(i)
		}
	}
	p.available.Store(int64(len(p.free)))
}

// lockPool returns the loaded pool, locked.
func (f *File) lockPool() *pool {
	f.pool.load(f)
	f.pool.mu.Lock()
	return &f.pool
}

func (p *pool) unlock() {
	p.available.Store(int64(len(p.free)))
	p.mu.Unlock()
}

func (p *pool) put(page PageID) {
	if page < p.limit {
		p.free = append(p.free, page)
	} else {
		p.retired = append(p.retired, page)
	}
}

// FreePages returns how many pages [File.Take] could hand out.
func (f *File) FreePages() int {
	f.pool.load(f)
	return int(f.pool.available.Load())
}

// Take hands out a free page. It stays free in the file, so a kill loses
// nothing, until the caller passes it to Assign or gives it back with Return.
func (f *File) Take() (PageID, bool) {
	for f.FreePages() > 0 {
		page, ok := f.pool.take()
		if !ok || f.allocator.ensure(page) {
			return page, ok
		}
		f.pool.withhold(page, f.allocator.lacks)
	}
	return 0, false
}

// withhold sets a taken page aside, and with it every free one that lacks storage.
func (p *pool) withhold(taken PageID, lacks func(PageID) bool) {
	p.mu.Lock()
	defer p.unlock()
	p.put(taken)
	p.free = slices.DeleteFunc(p.free, func(page PageID) bool {
		if !lacks(page) {
			return false
		}
		p.lacking = append(p.lacking, page)
		return true
	})
}

func (p *pool) take() (PageID, bool) {
	p.mu.Lock()
	defer p.unlock()
	if len(p.free) == 0 {
		return 0, false
	}
	page := p.free[len(p.free)-1]
	p.free = p.free[:len(p.free)-1]
	return page, true
}

// Return gives back pages that were taken and never assigned.
func (f *File) Return(pages ...PageID) {
	p := f.lockPool()
	defer p.unlock()
	for _, page := range pages {
		p.put(page)
	}
}

// Assign commits a taken page to its owner.
func (f *File) Assign(page PageID, owner Owner) {
	f.SetExpiryHint(page, 0)
	f.setOwner(page, owner)
	p := f.lockPool()
	defer p.unlock()
	p.place[page] = uint32(len(p.owned[owner.Shard]))
	p.owned[owner.Shard] = append(p.owned[owner.Shard], page)
}

// Restamp moves one of a shard's pages to another epoch.
func (f *File) Restamp(page PageID, epoch Epoch) {
	owner, _ := f.Owner(page)
	owner.Epoch = epoch
	f.setOwner(page, owner)
}

// Release frees one of a shard's pages.
func (f *File) Release(page PageID, shard ShardID) {
	f.pool.load(f) // The scan must not find the page free, or it is listed twice.
	f.setOwner(page, Owner{})
	p := f.lockPool()
	defer p.unlock()
	pages := p.owned[shard]
	if i := p.place[page]; int(i) < len(pages) && pages[i] == page {
		last := pages[len(pages)-1]
		pages[i], p.place[last] = last, i
		p.owned[shard] = pages[:len(pages)-1]
		p.put(page)
	}
}

// PagesOf appends the shard's pages to dst.
func (f *File) PagesOf(dst []PageID, shard ShardID) []PageID {
	p := f.lockPool()
	defer p.unlock()
	return append(dst, p.owned[shard]...)
}

// Retire stops handing out the pages from limit on, so that the file can
// shrink. A limit of [File.Pages] calls that off.
func (f *File) Retire(limit PageID) {
	p := f.lockPool()
	defer p.unlock()
	idle := slices.Concat(p.lacking, p.retired, p.free)
	p.limit, p.free, p.retired, p.lacking = limit, p.free[:0], nil, nil
	for _, page := range idle {
		p.put(page)
	}
}

// Retired reports whether all the pages that Retire named are free.
func (f *File) Retired() bool {
	p := f.lockPool()
	defer p.unlock()
	return p.allRetired(f.Pages())
}

func (p *pool) allRetired(end PageID) bool {
	dataPages := func(n PageID) int { return int(n - (n+zonePages-1)/zonePages) }
	return len(p.retired) == dataPages(end)-dataPages(p.limit)
}

func (p *pool) dropRetired(end PageID) (limit PageID, ok bool) {
	p.mu.Lock()
	defer p.unlock()
	if !p.allRetired(end) {
		return 0, false
	}
	p.retired = nil
	return p.limit, true
}

func (p *pool) extend(from, to PageID) {
	added := make([]PageID, 0, max(from, to)-from)
	for page := to - 1; page >= from; page-- {
		if !page.IsMeta() {
			added = append(added, page)
		}
	}
	p.mu.Lock()
	defer p.unlock()
	p.limit, p.free = to, append(added, p.free...)
	place := make([]uint32, to)
	copy(place, p.place)
	p.place = place
}
