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
	available atomic.Int64 // what FreePages returns, so that a full cache takes no lock

	mu         sync.Mutex // taken before the File's
	free       []PageID   // a stack, at first with the lowest on top
	retired    []PageID   // free, but at or past limit
	end        PageID     // the pages from here on have never been used, and are in no list
	limit      PageID     // the pages from here on are not handed out
	storageEnd PageID     // where the filesystem ran out of room, or zero
	owned      map[ShardID][]PageID
	place      []uint32 // by page: where it is in its shard's list, if it is in one
}

func (p *pool) load(f *File) { p.once.Do(func() { p.scan(f) }) }

// loadEmpty is load for a file that was just formatted. It does not read the page table.
func (p *pool) loadEmpty(f *File) {
	p.once.Do(func() {
		p.mu.Lock()
		defer p.unlock()
		p.owned, p.limit = make(map[ShardID][]PageID), f.Pages()
		p.add(Offset(f.usable.Load()).Page())
	})
}

func (p *pool) scan(f *File) {
	p.mu.Lock()
	defer p.unlock()
	owned := make([][]PageID, f.Superblock().Shards)
	p.limit, p.end = f.Pages(), Offset(f.usable.Load()).Page()
	for shard := range owned { // Room for an even share, and for chance.
		owned[shard] = make([]PageID, 0, int(p.end)/len(owned)*9/8)
	}
	for page := p.limit; page > 0; {
		page--
		owner, agreed := f.Owner(page)
		// A split or a merge of shards leaves the first kind, and only damage the second.
		if int(owner.Shard) >= len(owned) || page >= p.end && owner.Kind != FreePage {
			owner, agreed = Owner{}, false
		}
		if !agreed && !f.options.ReadOnly {
			f.setOwner(page, owner)
		}
		if owner.Kind != FreePage {
			owned[owner.Shard] = append(owned[owner.Shard], page)
		} else if !page.IsMeta() && page < p.end {
			p.free = append(p.free, page)
		}
	}
	p.owned, p.place = make(map[ShardID][]PageID, len(owned)), make([]uint32, p.end)
	for shard, pages := range owned {
		slices.Reverse(pages)
		p.owned[ShardID(shard)] = pages
		for i, page := range pages {
			p.place[page] = uint32(i)
		}
	}
}

// lockPool returns the loaded pool, locked.
func (f *File) lockPool() *pool {
	f.pool.load(f)
	f.pool.mu.Lock()
	return &f.pool
}

func (p *pool) unlock() {
	reach := p.limit
	if p.storageEnd != 0 {
		reach = min(reach, p.storageEnd)
	}
	p.available.Store(int64(len(p.free) + dataPages(p.end, reach)))
	p.mu.Unlock()
}

// dataPages counts the pages from first up to end that are not meta pages.
func dataPages(first, end PageID) int {
	below := func(n PageID) int { return int(n - (n+zonePages-1)/zonePages) }
	return max(0, below(end)-below(first))
}

func (p *pool) setStorageEnd(end PageID) {
	p.mu.Lock()
	defer p.unlock()
	p.storageEnd = end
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
		if page, ok := f.pool.take(); ok {
			return page, true
		}
		if !f.allocator.addFreePages() {
			break
		}
	}
	return 0, false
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
// shrink. A limit of [File.Pages] cancels that.
func (f *File) Retire(limit PageID) {
	p := f.lockPool()
	defer p.unlock()
	idle := slices.Concat(p.retired, p.free)
	p.limit, p.free, p.retired = limit, p.free[:0], nil
	for _, page := range idle {
		p.put(page)
	}
}

// Retired reports whether all the pages that Retire named are free.
func (f *File) Retired() bool {
	p := f.lockPool()
	defer p.unlock()
	return p.allRetired()
}

func (p *pool) allRetired() bool { return len(p.retired) == dataPages(p.limit, p.end) }

func (p *pool) dropRetired() (limit PageID, ok bool) {
	p.mu.Lock()
	defer p.unlock()
	if !p.allRetired() {
		return 0, false
	}
	p.retired, p.end = nil, min(p.end, p.limit)
	return p.limit, true
}

// add lists the unused pages below end as free, under those that are so already.
func (p *pool) add(end PageID) {
	added := make([]PageID, 0, dataPages(p.end, end)+len(p.free))
	for page := end; page > p.end; page-- {
		if !(page - 1).IsMeta() {
			added = append(added, page-1)
		}
	}
	p.end, p.free = end, append(added, p.free...)
	p.place = append(p.place, make([]uint32, max(0, int(end)-len(p.place)))...)
}
