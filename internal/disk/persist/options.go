package persist

import (
	"log/slog"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// Options say how often to save. The zero value saves only at the stop.
type Options struct {
	Checkpoint time.Duration // between checkpoints; zero for none
	Window     time.Duration // for which answers may run ahead of the journal

	tune func(*limits) // for tests
}

// Run is one use of a cache and its folder, as package store has prepared it.
type Run struct {
	Options
	Cache       *cache.Cache
	Folder      *folder.Folder
	Flash       *flash.Store // nil without flash files
	InsideFlash bool         // the folder is inside those files

	Label  mmapstore.Label
	Origin cache.Start // how the cache comes by its items
	Load   bool        // the memory is empty, and the folder has the newest copy
	Link   Link        // as the last run on the memory file left it

	Offline       bool // the run is a tool's, so its time counts as downtime
	NotesIdleTime bool // commit at every checkpoint, so that time without changes is no downtime
	Log           *slog.Logger
	Clock         func() time.Time
}

func (r *Run) limits() limits {
	l := limitsFor(r.Cache.Size())
	if r.InsideFlash {
		l = l.inside(r.Flash)
	}
	if r.tune != nil {
		r.tune(&l)
	}
	return l
}
