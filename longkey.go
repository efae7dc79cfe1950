package warmcached

import (
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/warmcached/warmcached/slabs"
)

// A key of a Typed that the engine cannot hold is stored in a hashed form:
//
//	its first 200 bytes | "#sha256" | the SHA-256 of the whole key, as 43 bytes of base64url
//
// Cache files hold this form, so it must never change.
const (
	hashMarker    = "#sha256"
	hashSuffixLen = len(hashMarker) + 43
	keptKeyLen    = slabs.MaxKeyLength - hashSuffixLen
)

// storedKey returns the engine's key for a key of a Typed. A key that already looks hashed is
// hashed too, so that it cannot name the item of another.
func storedKey(key string) []byte {
	stored := []byte(key)
	looksHashed := len(key) >= hashSuffixLen && strings.HasPrefix(key[len(key)-hashSuffixLen:], hashMarker)
	if validKey(stored) && !looksHashed {
		return stored
	}
	sum := sha256.Sum256(stored)
	stored = append(stored[:min(len(stored), keptKeyLen)], hashMarker...)
	return base64.RawURLEncoding.AppendEncode(stored, sum[:])
}

// storedPrefixes returns the prefixes of the stored keys of all keys that begin with prefix. A
// hashed key has lost all but its start, so a longer prefix covers every hashed key with that start.
func storedPrefixes(prefix []byte) [][]byte {
	if len(prefix) <= keptKeyLen {
		return [][]byte{prefix}
	}
	hashed := slices.Concat(prefix[:keptKeyLen], []byte(hashMarker))
	if len(prefix) > slabs.MaxKeyLength {
		return [][]byte{hashed}
	}
	return [][]byte{prefix, hashed}
}
