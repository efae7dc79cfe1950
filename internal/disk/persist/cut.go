package persist

import (
	"errors"

	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// This file is the committer's side of a checkpoint.

// cut is the moment at which a checkpoint begins. What changes later is in the journal
// from its head on.
type cut struct {
	changes
	term    int
	journal folder.JournalHead
	first   bool // nothing was current before it
}

// beginBase cuts for a base whose keys will go into the filter. Only once no command can
// run any more does it do without a journal.
func (c *committer) beginBase(filter *keyset.Filter, serving bool) (cut, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.syncLocked(false)
	if c.pendingInvalidation != 0 {
		return cut{}, errors.New("the disk takes no writes")
	}
	if serving {
		if err := c.openJournal(); err != nil {
			return cut{}, err
		}
	}
	next := scope{epoch: c.cache.File().Epoch()}
	if old := c.tracker.scope.Load(); old != nil {
		next = *old
	}
	next.writing = filter
	c.tracker.scope.Store(&next)
	c.prefixesSinceBase = folder.PrefixLengths{}
	return c.cutLocked(c.term)
}

// beginChanges cuts for a generation on top of the items of a term.
func (c *committer) beginChanges(term int) (cut, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cutLocked(term)
}

func (c *committer) cutLocked(term int) (cut, error) {
	if term != c.term {
		return cut{}, errInvalidated
	}
	result := cut{changes: c.syncLocked(true), term: term, first: !c.folder.MayBeLoaded()}
	if term != c.term {
		return cut{}, errInvalidated
	}
	if c.journal != nil {
		result.journal = c.journal.Head()
	}
	return result, nil
}

// commit changes the manifest, unless the term's items have been invalidated. If keys is not
// nil, it has every key in the manifest's items from now on.
func (c *committer) commit(term int, keys *keyset.Filter, change func(*folder.Manifest)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if term != c.term {
		return errInvalidated
	}
	old := c.folder.Manifest()
	m := old
	change(&m)
	m.Prefixes = c.prefixesSinceBase
	if m.Items.ID == old.Items.ID {
		m.Prefixes, m.Pending = old.Prefixes, old.Pending
	}
	if err := c.commitLocked(m); err != nil {
		return err
	}
	c.setSavedKeysLocked(keys)
	return nil
}

// setSavedKeys says which keys the committed items have, once they have been read.
func (c *committer) setSavedKeys(keys *keyset.Filter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setSavedKeysLocked(keys)
}

func (c *committer) setSavedKeysLocked(keys *keyset.Filter) {
	if old := c.tracker.scope.Load(); old != nil && keys != nil {
		c.tracker.scope.Store(&scope{epoch: old.epoch, committed: keys})
	}
}
