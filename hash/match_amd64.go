package hash

// match is matchPortably in SSE2, which every amd64 processor has.
//
//go:noescape
func match(first, second *bucketBytes, t tag) Candidates
