package slabs

// A stamp is the low bits of a count of ticks, in the first bytes that an item leaves
// free in its chunk: two if there are two, else one. No checksum covers it, since a
// wrong stamp only changes when the item is evicted.

func (a *Arena) spare(it Item) int { return a.classes.Size(it.Class()) - it.shape.end() }

// Stamp writes the present tick to the item. It returns ItemStamped, for the caller
// to set, or zero if the item fills its chunk.
func (a *Arena) Stamp(it Item, now uint32) Flags {
	stamp, n := [...]byte{byte(now), byte(now >> 8)}, min(a.spare(it), 2)
	if n <= 0 {
		return 0
	}
	it.view.Write(it.shape.end(), stamp[:n])
	return ItemStamped
}

// Age returns the ticks since the item was stamped, if it was. An age too great for
// the stamp wraps around, so an item can seem younger than it is, but never older.
func (a *Arena) Age(it Item, now uint32) (ticks uint32, stamped bool) {
	spare := a.spare(it)
	if spare <= 0 || !it.Flags().Has(ItemStamped) {
		return 0, false
	}
	if spare == 1 {
		return uint32(byte(now) - it.view.Bytes(it.shape.end(), 1)[0]), true
	}
	stamp := it.view.Bytes(it.shape.end(), 2)
	return uint32(uint16(now) - uint16(stamp[0]) - uint16(stamp[1])<<8), true
}
