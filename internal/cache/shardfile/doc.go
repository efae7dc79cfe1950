// Package shardfile is the stored form of a shard: its chunks, its index and its
// queues, which must change together, and the flags that say whether they can be
// trusted. The order of the stores here is what makes a kill safe.
//
// It takes no lock. The serving path and the recovery pass both build on it.
//
// # Why a kill at any point is safe
//
// A kill stops the process between two instructions, and every earlier store stays in the kernel's
// page cache. The page table and the chunks' headers are the truth: the index, lists and counters
// can be rebuilt from them. A shard is marked busy during each change, so a kill there causes a
// rebuild. Each change commits with one atomic store, marked *so* below, and is answered only after
// that.
//
//   - Store: take a chunk, write all its bytes, *set ITEM_LINKED*, index it. A kill leaves a chunk
//     with neither flag, which is freed; or the item.
//   - Replace, append, incr, moving an item: the same, but the index entry is *swapped* in one
//     store; then the old item is unlinked. A kill leaves one or both linked; the index says which
//     to keep.
//   - Delete, eviction: *clear ITEM_LINKED*, remove the entry, free the chunk. A kill leaves the
//     item, or a chunk that is freed.
//   - Touch: *one store* of expiry and checksum. A kill leaves the old expiry or the new.
//   - Flush: *the superblock* gets the next epoch. A kill leaves every page current, or none.
//   - Cutting a page: write every chunk's header, then *the page table*. A kill leaves a free page,
//     or a page of free chunks: old bytes never read as a header.
//   - Large value: fill pages that are still free, assign them as parts, link the item. A kill
//     leaves free pages; or parts that no item leads to, which are freed.
//   - Moving a part: copy it, *change the one link* to it. A kill leaves one of the two as an
//     orphan.
//   - Moving an entry, index growth: copy the entries, *commit the directory*, clear the originals.
//     A kill leaves duplicates, but never a missing entry.
//   - The eviction clock: store it, then stamp items from it. A kill leaves no stamp ahead of it.
//   - Resizing the file: allocate or empty the last pages, *the superblock*, truncate if smaller. A
//     kill leaves either size.
//   - Splitting or merging shards: copy the items, *commit the number of shards*, remove the
//     originals. A kill leaves items in a busy shard that their hash does not choose, which are
//     freed.
//   - New classes, or a smaller -m at start: copy into another file, sync, *rename*. A kill leaves
//     the old file or the new.
//   - Creation: a superblock that says "being formatted", allocate the zones' first pages, *mark it
//     open*. A kill leaves a file that is formatted again.
//   - Taking more storage: allocate, raise the number of allocated pages in *the superblock*, then use
//     the pages. A kill leaves holes only in pages that were never used.
//   - Recovery: unlink all that goes, clear "exposed", rebuild the rest. A kill leaves the same
//     verdicts the next time.
//
// A linked item that the index lacks is kept, unless its shard is exposed: a client may then have
// seen it miss.
package shardfile
