package persist

import (
	"log/slog"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
)

// Options say where and how to persist.
type Options struct {
	Dir        string
	MemoryFile string // the cache's; empty if it has none

	Checkpoint  time.Duration // between checkpoints; zero for none
	Window      time.Duration // for which answers may run ahead of the journal
	MaxDowntime time.Duration // zero for no limit
	LockWait    time.Duration

	// Flash is the cache's flash tier, or nil. Without a Dir, the folder is inside it.
	Flash *flash.Store

	FS    disk.FS          // the real one if nil
	Log   *slog.Logger     // discards if nil
	Clock func() time.Time // time.Now if nil

	tune func(*limits) // for tests
}

func (o Options) withDefaults() Options {
	if o.FS == nil {
		o.FS = disk.OS{}
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	if o.Clock == nil {
		o.Clock = time.Now
	}
	return o
}

// Saves reports whether the options give a folder, be it inside the flash files.
func (o Options) Saves() bool {
	if o.Dir != "" || o.Flash == nil {
		return o.Dir != ""
	}
	_, path := o.Flash.Folder()
	return path != ""
}

func (o *Options) limits(cacheSize int64) limits {
	l := limitsFor(cacheSize)
	if o.Dir == "" {
		l = l.inside(o.Flash)
	}
	if o.tune != nil {
		o.tune(&l)
	}
	return l
}
