// Package recovery is the one validator of a cache file, for the server, the
// offline tool and the tests.
//
// The page table and the chunks' headers are authoritative. The index, the queues,
// the free lists and the counters are derived from them. The pass works a shard at a
// time, and does this for each chunk:
//
//	ITEM_LINKED alone; sizes, class, shard and checksum right   keep; reset a stale refcount
//	ITEM_SLABBED alone, refcount 0                              on the free list, once
//	neither flag: half written, or unlinked while pinned        free it
//	both flags, slabbed with a refcount, bad sizes or checksum,
//	a broken or orphaned chain                                  free it; count it as damage
//	expired or flushed                                          free it
//
// Then it compares the other structures with the chunks, and rebuilds them if
// they disagree, keeping the queues' order. It can be killed and run again.
//
// A tool starts with [Check] or [Repair], which cover a whole file that nothing else
// is using. The server runs a [Pass] on each [Shard], under that shard's lock.
package recovery
