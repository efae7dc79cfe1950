// Package slabs cuts a shard's pages into chunks, and lays items out in them.
//
// It is for tools that read a cache file: [NewArena] attaches to a shard,
// [Arena.Chunk] follows a link, and [Arena.Value] gives an [Item]'s value.
//
// A page holds chunks of one class. Every chunk starts with the same header:
//
//	0        4          8       12      16                       26
//	| expiry | checksum | shape | state | next | refcount | prev | CAS | client flags | key | value
//	\------ seal -------/
//
// The shape (class, lengths and the flags that never change) and everything
// from CAS on are fixed once the item is linked, and the checksum covers them
// and the expiry. The state (the other flags and the last access), the links
// and the refcount change in place. CAS and client flags take room only if set.
// The bytes after the value can hold a stamp, which tells the item's age.
//
// A value too large for one chunk is a chain: the item's own chunk links to
// parts, each a whole page or a chunk of the largest class, and keeps the end of
// the value itself.
//
// A chunk is ITEM_LINKED while it is an item that clients can find,
// ITEM_SLABBED while it is on a free list, and neither in between. Setting or
// clearing ITEM_LINKED is one store, and commits the change.
//
// An [Arena] trusts no link that it reads. When one is wrong it skips the step,
// and remembers that the shard needs the recovery pass: see [Arena.Faulty].
// The shard's lock guards the arena and its items.
package slabs
