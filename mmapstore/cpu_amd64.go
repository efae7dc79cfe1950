package mmapstore

//go:noescape
func prefetch(p, q *byte)

// loadFence has nothing to do: amd64 keeps loads in order.
func loadFence() {}

func matchLine(line *[cacheLine]byte, mask, want uint64) uint {
	return matchLinePortable(line, mask, want)
}
