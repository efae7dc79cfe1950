package mmapstore

// Kind says what a page is used for: a slab class from 1 to 63, or these.
type Kind uint8

// The kinds that are not slab classes.
const (
	FreePage  Kind = 0
	IndexPage Kind = 0xff
)

// Owner is a page's entry in the page table. The zero value is a free page.
type Owner struct {
	Shard ShardID
	Epoch Epoch
	Kind  Kind
}

// An entry is one word: shard (16 bits), epoch (16), kind (8) and a check (24).
const (
	entrySize = 8
	checkBit  = 40
)

func (o Owner) encode() uint64 {
	word := uint64(o.Shard) | uint64(o.Epoch)<<16 | uint64(o.Kind)<<32
	return word | word*0x9e3779b97f4a7c15>>checkBit<<checkBit
}

func decodeOwner(word uint64) Owner {
	return Owner{Shard: ShardID(word), Epoch: Epoch(word >> 16), Kind: Kind(word >> 32)}
}

// Entry returns where the page's entry in the page table is, for prefetching.
func (p PageID) Entry() Offset { return p.zone() + Offset(pageTableAt+p.slot()*entrySize) }

// KindOwnedBy returns the page's kind if the shard owns it in that epoch, and
// FreePage if not. It is the quick form of [File.Owner]: a damaged entry gives
// FreePage or a wrong kind, where Owner would turn to the second copy.
func (f *File) KindOwnedBy(page PageID, shard ShardID, epoch Epoch) Kind {
	word := f.View(page.zone()).Uint64(pageTableAt + page.slot()*entrySize)
	if uint32(word) != uint32(shard)|uint32(epoch)<<16 {
		return FreePage
	}
	return Kind(word >> 32)
}

// Owner returns who owns a page of the file, and whether both copies of its
// entry say so. A kill can leave them different; so can damage.
func (f *File) Owner(page PageID) (owner Owner, agreed bool) {
	zone, at := f.View(page.zone()), page.slot()*entrySize
	first, second := zone.Uint64(pageTableAt+at), zone.Uint64(pageTableMirrorAt+at)
	if first|second == 0 || page.IsMeta() {
		return Owner{}, first|second == 0
	}
	if owner := decodeOwner(first); first == second && owner.encode() == first && owner.Kind != FreePage {
		return owner, true
	}
	return damagedOwner(first, second), false
}

// damagedOwner recovers the owner from two copies that differ or are wrong.
func damagedOwner(first, second uint64) Owner {
	if owner, ok := eitherOwner(first, second); ok {
		return owner
	}
	// Both copies are damaged, and most likely one of them in a single bit.
	for bit := range 64 {
		if owner, ok := eitherOwner(first^1<<bit, second^1<<bit); ok {
			return owner
		}
	}
	return Owner{}
}

// eitherOwner decodes the first of two words that is the entry of an owned page.
func eitherOwner(first, second uint64) (Owner, bool) {
	for _, word := range [...]uint64{first, second} {
		if o := decodeOwner(word); o.Kind != FreePage && o.encode() == word {
			return o, true
		}
	}
	return Owner{}, false
}

// setOwner writes both copies. Between the two stores a page reads as owned,
// so its contents must suit the owner before it is assigned and until it has
// been released.
func (f *File) setOwner(page PageID, owner Owner) {
	zone, at, word := f.View(page.zone()), page.slot()*entrySize, owner.encode()
	zone.Commit64(pageTableAt+at, word)
	zone.Commit64(pageTableMirrorAt+at, word)
}

// ExpiryHint returns a time before which no item in the page expires, or zero
// if none does. A wrong hint only delays the reuse of memory.
func (f *File) ExpiryHint(page PageID) Seconds {
	return Seconds(f.View(page.zone()).Uint32(expiryHintsAt + page.slot()*4))
}

// SetExpiryHint stores the page's hint. Its owner's lock guards it.
func (f *File) SetExpiryHint(page PageID, hint Seconds) {
	f.View(page.zone()).Put32(expiryHintsAt+page.slot()*4, uint32(hint))
}

// Reached reports whether the time is set and has come.
func (s Seconds) Reached(now Seconds) bool { return s-1 < now }

// Sooner returns the earlier of two times, where zero is never.
func (s Seconds) Sooner(t Seconds) Seconds { return min(s-1, t-1) + 1 }
