package slabs

import (
	"github.com/warmcached/warmcached/internal/sys/crc32c"
	"github.com/warmcached/warmcached/mmapstore"
)

// The seal is the expiry and the checksum in one aligned word. The expiry enters
// the checksum by XOR, so a touch swaps it with one store and reads no value.
func seal(bodySum uint32, expiry mmapstore.Seconds) uint64 {
	return uint64(expiry) | uint64(bodySum^mixExpiry(expiry))<<32
}

func mixExpiry(expiry mmapstore.Seconds) uint32 { return uint32(expiry) * 0x9e3779b1 }

// bodySum starts from the file's seed, so that a value which imitates an item
// cannot pass for one, and from the shape, which is thereby covered too.
func (a *Arena) bodySum(it Item) uint32 {
	from := it.shape.casAt()
	return crc32c.Update(a.seed^uint32(it.shape), it.view.Bytes(from, it.shape.end()-from))
}

// Intact reports whether the item's checksums hold and its chain is whole.
func (a *Arena) Intact(it Item) bool {
	if it.view.Uint64(sealAt) != seal(a.bodySum(it), it.Expiry()) {
		return false
	}
	if !it.shape.flags().Has(ItemChained) {
		return true
	}
	var sum uint32
	chain := a.Chain(it)
	for chain.Next() {
		sum = crc32c.Update(sum, chain.Bytes())
	}
	return chain.whole() && sum == it.view.Uint32(it.shape.chainInfoAt()+4)
}

// SetExpiry commits a new expiry.
func (a *Arena) SetExpiry(it Item, expiry mmapstore.Seconds) {
	a.noteExpiry(it.off.Page(), expiry)
	bodySum := uint32(it.view.Uint64(sealAt)>>32) ^ mixExpiry(it.Expiry())
	it.view.Commit64(sealAt, seal(bodySum, expiry))
}

func (a *Arena) noteExpiry(page mmapstore.PageID, expiry mmapstore.Seconds) {
	if expiry == 0 {
		return
	}
	a.Soonest = a.Soonest.Sooner(expiry)
	if hint := a.file.ExpiryHint(page); hint.Sooner(expiry) != hint {
		a.file.SetExpiryHint(page, expiry)
	}
}
