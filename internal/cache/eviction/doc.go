// Package eviction decides which item goes next. It frees nothing itself.
//
// Each class of each shard has a small and a main queue. A new item joins the small one. At
// the tail it moves to the main queue if it has two hits, and is evicted if not. At the tail
// of the main queue it spends one of up to three hits on another round, or is evicted.
//
// One clock counts the bytes that clients write to the whole cache, and an item is stamped
// with it as it joins a queue. So any two tails compare, and the highest [Score] goes next:
//
//	score = (age − minAge) × ∛size, and in a main queue ÷ ratio
//
// The ratio is the one number that adapts: see feedback.go.
//
// Under the flat policy every item is in the main queue, size does not count, and a read
// moves the item to the head with a new stamp. That is strict LRU.
//
// A [Policy] is the state of the whole cache, and is safe for concurrent use. An
// [Order] is that of one shard, whose lock guards it.
package eviction
