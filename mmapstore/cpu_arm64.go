package mmapstore

//go:noescape
func prefetch(p, q *byte)

func loadFence()

func matchLine(line *[cacheLine]byte, mask, want uint64) uint {
	return matchLinePortable(line, mask, want)
}
