package shard

import "github.com/warmcached/warmcached/hash"

// Observer is told what clients do to keys, so that it can keep a copy of the cache
// elsewhere from going out of date. What it returns is a ticket: the command's answer must
// wait until the observer has dealt with that. Zero is no wait. It must not block.
type Observer interface {
	// Changing comes under the shard's lock, before any command that may change the key.
	Changing(h hash.Hash) uint64
	// Missed follows a read that found nothing, and precedes any later import of the key.
	Missed(h hash.Hash) uint64
	// Hit follows a read that found an item.
	Hit(h hash.Hash) uint64
	// Flushed follows a flush, delayed or not. It does not come when a delayed one is due.
	Flushed() uint64
	// Refusing reports whether a command that gets a ticket now will be answered with an error.
	Refusing() bool
	// Evicted comes under the shard's lock.
	Evicted(h hash.Hash)
	// Moved comes under the shard's lock, when a value goes to flash, moves there or comes back.
	Moved(h hash.Hash)
}

// Observe sets the observer, or removes it if nil.
func (t *Table) Observe(observer Observer) {
	if observer == nil {
		t.observer.Store(nil)
	} else {
		t.observer.Store(&observer)
	}
}

// Observer returns the observer, or nil. A change must ask for it under its shard's lock:
// then whoever sets one and reads the shard afterwards misses nothing.
func (t *Table) Observer() Observer {
	if observer := t.observer.Load(); observer != nil {
		return *observer
	}
	return nil
}

// Await has the thread's next answer wait for a ticket.
func (t *Thread) Await(ticket uint64) { t.ticket = max(t.ticket, ticket) }

// TakeTicket returns the highest ticket since the last call.
func (t *Thread) TakeTicket() (ticket uint64) {
	ticket, t.ticket = t.ticket, 0
	return ticket
}
