package cache

import "github.com/warmcached/warmcached/internal/disk/flash"

// ReadAhead begins the read from flash that a later get of the key will need, if any. It
// reports false once enough reads are under way.
func (w *Worker) ReadAhead(key Key, reads *flash.Reads) bool {
	return w.cache.Flash.ReadAhead(key, reads)
}

// MayStore reports whether a store may go ahead. If it must wait for values to be written
// to flash, the waiter of its reads is woken once it may.
func (w *Worker) MayStore(reads *flash.Reads) bool {
	return w.cache.Flash.Store() == nil || w.cache.Flash.Admit(reads)
}
