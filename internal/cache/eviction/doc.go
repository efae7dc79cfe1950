// Package eviction decides which item goes next. It frees nothing itself.
//
// Every new item joins the small queue of its class. At the tail it moves to the main
// queue if it was read, and is evicted if not, so a scan does no harm. At the tail of
// the main queue it spends one of up to three recorded hits on another round.
//
// There are two such queues for each class of each shard, but they act as one pair.
// Each segment has one clock for the whole cache, which counts the bytes that have
// joined it, and an item is stamped with that clock as it joins. So the age of a
// segment's oldest item is the segment's size, in whichever class and shard it is:
//
//	small   new ──────────────▶ tail    score = age × (1 − share)
//	                             │ hit
//	main    tail ◀───────────────┘      score = age × share
//
// The tail with the highest [Score] goes next. That keeps the small segment at its
// share of the cache, which adapts between a tenth and nine tenths: see share.go.
//
// Under the flat policy every item is in the main queue, and a read moves it to the
// head with a new stamp. That is strict LRU.
//
// A [Policy] is the state of the whole cache, and is safe for concurrent use. An
// [Order] is that of one shard, whose lock guards it.
package eviction
