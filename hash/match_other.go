//go:build !amd64

package hash

func match(first, second *bucketBytes, t tag) Candidates { return matchPortably(first, second, t) }
