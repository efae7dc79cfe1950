package cache

import (
	"errors"
	"os"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// LockHandle returns the descriptor to send to a successor, after Pause and once
// no command will run again.
func (c *Cache) LockHandle() *os.File { return c.file.LockHandle() }

// Heir is a cache file that is mapped and ready, while another process still
// writes it.
type Heir struct {
	file   *mmapstore.File
	config Config
}

// Approach maps the file of a running server, and changes nothing.
func Approach(config Config) (*Heir, error) {
	file, err := mmapstore.Open(config.Path, mmapstore.Options{Unlocked: true, BootID: config.BootID})
	if err != nil {
		return nil, err
	}
	if _, err := recovery.Classes(file); err != nil {
		return nil, errors.Join(err, file.Abandon())
	}
	file.Prefault(0, int(file.Size()))
	return &Heir{file, config.withDefaults()}, nil
}

// Abandon gives the file up.
func (h *Heir) Abandon() error { return h.file.Abandon() }

// Inherit opens the cache, given the LockHandle of its last writer. A change of
// size waits for [Cache.Run], so that it does not keep clients waiting.
func (h *Heir) Inherit(lock *os.File) (*Cache, error) {
	if err := h.file.Inherit(lock); err != nil {
		return nil, errors.Join(err, lock.Close(), h.Abandon())
	}
	c, err := attach(h.file, h.config, Start{Kind: StartWarm, Reason: "takeover", Detail: "it took over from a running server"})
	if err != nil {
		return nil, errors.Join(err, h.Abandon())
	}
	// The old server is gone, so the old settings are better than no server.
	if c, err = c.conform(false); err != nil {
		c.config.Log.Error("the cache keeps its old size and classes", "error", err)
		c.conformValueLimit(false) // It serves under the new limit all the same.
	}
	return c, nil
}
