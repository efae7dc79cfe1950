package slabs

import "strings"

// Flags are an item's own flags, as opposed to its client's.
type Flags uint16

// The flags in the state word, which change in place.
const (
	ItemLinked    Flags = 1 << 0 // in the index and on a queue
	ItemSlabbed   Flags = 1 << 1 // on a free list
	ItemFetched   Flags = 1 << 2 // read at least once
	ItemActive    Flags = 3 << 3 // a count of recent hits, from 0 to MaxHits
	ItemMain      Flags = 1 << 5 // on its class's main queue, not the small one
	ItemTokenSent Flags = 1 << 6 // a client has won the right to recache it
	ItemStamped   Flags = 1 << 7 // has a stamp: see [Arena.Stamp]
)

// The flags in the shape word, which the checksum covers.
const (
	ItemCAS         Flags = 1 << 8  // has a CAS field
	ItemClientFlags Flags = 1 << 9  // has a client flags field
	ItemChained     Flags = 1 << 10 // its value starts in a chain of parts
	ItemPart        Flags = 1 << 11 // a part of a chain, not an item
	ItemStale       Flags = 1 << 12 // invalidated, but still served to meta clients
	ItemKeyBinary   Flags = 1 << 13 // its key came in base64

	// ItemOnFlash says that an item's value is a pointer into a flash file. It is the bit of
	// ItemPart, since a part has no key and is never linked: see [Item.OnFlash].
	ItemOnFlash = ItemPart
)

// MaxHits is the most that ItemActive can count.
const MaxHits = 3

const (
	hitShift   = 3
	stateFlags = 0xff
)

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Hits returns the count in ItemActive.
func (f Flags) Hits() int { return int(f & ItemActive >> hitShift) }

// WithHits returns the flags with another count in ItemActive.
func (f Flags) WithHits(hits int) Flags { return f&^ItemActive | Flags(hits)<<hitShift }

var flagNames = [...]struct {
	flag Flags
	name string
}{
	{ItemLinked, "ITEM_LINKED"}, {ItemSlabbed, "ITEM_SLABBED"}, {ItemFetched, "ITEM_FETCHED"},
	{ItemActive, "ITEM_ACTIVE"}, {ItemMain, "ITEM_MAIN"}, {ItemTokenSent, "ITEM_TOKEN_SENT"},
	{ItemCAS, "ITEM_CAS"}, {ItemClientFlags, "ITEM_CLIENT_FLAGS"}, {ItemChained, "ITEM_CHAINED"},
	{ItemPart, "ITEM_PART"}, {ItemStale, "ITEM_STALE"}, {ItemKeyBinary, "ITEM_KEY_BINARY"},
}

// String joins the names of the flags with "|". It leaves out ItemStamped, which nearly
// every item has.
func (f Flags) String() string {
	var names []string
	for _, known := range flagNames {
		switch {
		case !f.Has(known.flag):
		case known.flag == ItemOnFlash && f.Has(ItemLinked):
			names = append(names, "ITEM_ON_FLASH")
		default:
			names = append(names, known.name)
		}
	}
	return strings.Join(names, "|")
}
