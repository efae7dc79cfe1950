package tier

import (
	"slices"
	"sync"

	"github.com/warmcached/warmcached/hash"
)

// pinnedKeys is the keys whose values must stay in memory, because a command has restored them
// in order to change them. Otherwise the mover could undo that each time the command tried.
type pinnedKeys struct {
	mu     sync.Mutex
	hashes []hash.Hash // at most one for each fetcher
}

func (r *pinnedKeys) add(h hash.Hash) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hashes = append(r.hashes, h)
}

func (r *pinnedKeys) remove(h hash.Hash) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.Index(r.hashes, h)
	r.hashes = slices.Delete(r.hashes, i, i+1)
}

func (r *pinnedKeys) has(h hash.Hash) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Contains(r.hashes, h)
}
