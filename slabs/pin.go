package slabs

import "github.com/warmcached/warmcached/mmapstore"

// The arena's map is the count that rules. The refcount in the header mirrors
// it, which is how the recovery pass tells a live pin from one left by a kill.

// Pin keeps the item's bytes where they are until Unpin, even if it is unlinked.
// It reports whether this is the item's first pin.
func (a *Arena) Pin(it Item) (first bool) {
	if a.pins == nil {
		a.pins = make(map[mmapstore.Offset]int)
	}
	pins := a.pins[it.off] + 1
	a.pins[it.off] = pins
	it.setRefcount(pins)
	return pins == 1
}

// Unpin undoes one Pin, and reports whether it was the last. The last one frees
// an item that was unlinked meanwhile.
func (a *Arena) Unpin(it Item) (last bool) {
	pins := a.pins[it.off] - 1
	it.setRefcount(pins)
	if pins > 0 {
		a.pins[it.off] = pins
		return false
	}
	delete(a.pins, it.off)
	if !it.Flags().Has(ItemLinked) {
		a.Free(it)
	}
	return true
}

// Pinned reports whether the item has a pin.
func (a *Arena) Pinned(it Item) bool { return len(a.pins) > 0 && a.pins[it.off] > 0 }

// HasPins reports whether any of the arena's items has a pin.
func (a *Arena) HasPins() bool { return len(a.pins) > 0 }

// PinnedItems returns how many of the arena's items have a pin.
func (a *Arena) PinnedItems() int { return len(a.pins) }

// StaleRefcount reports whether the stored refcount differs from the item's pins.
func (a *Arena) StaleRefcount(it Item) bool {
	return it.Refcount() != min(a.pinsOn(it), maxRefcount)
}

// ResetRefcount makes the stored refcount agree with the item's pins.
func (a *Arena) ResetRefcount(it Item) { it.setRefcount(a.pinsOn(it)) }

func (a *Arena) pinsOn(it Item) int {
	if len(a.pins) == 0 {
		return 0
	}
	return a.pins[it.off]
}
