package cache

import (
	"errors"
	"os"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// Standby is a cache file that is mapped and ready, while another process still
// writes it.
type Standby struct {
	file   *mmapstore.File
	config Config
}

// OpenStandby maps the file of a running server, and changes nothing.
func OpenStandby(config Config) (*Standby, error) {
	options := config.fileOptions()
	options.Unlocked = true
	file, err := mmapstore.Open(config.Path, options)
	if err != nil {
		return nil, err
	}
	if _, err := recovery.Classes(file); err != nil {
		return nil, errors.Join(err, file.Abandon())
	}
	if err := config.checkLayout(file); err != nil {
		return nil, errors.Join(err, file.Abandon())
	}
	if !config.DryRun {
		file.Prefault(0, int(file.Size()))
	}
	config = config.withDefaults()
	file.OnNoRoom(config.warnOfNoRoom)
	return &Standby{file, config}, nil
}

// File returns the file, which is only to be read.
func (s *Standby) File() *mmapstore.File { return s.file }

// Abandon gives the file up.
func (s *Standby) Abandon() error { return s.file.Abandon() }

// Inherit opens the cache, given the LockHandle of its last writer. A change of
// size waits for [Cache.Run], so that it does not keep clients waiting.
func (s *Standby) Inherit(lock *os.File) (*Cache, error) {
	if err := s.file.Inherit(lock); err != nil {
		return nil, errors.Join(err, lock.Close(), s.Abandon())
	}
	c, err := attach(s.file, s.config, Start{Kind: StartWarm, Reason: "takeover", Detail: "it took over from a running server", Previous: lastRun(s.file)})
	if err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	// The old server is gone, so the old settings are better than no server.
	c, err = conform(c, false)
	if err != nil {
		c.config.Log.Error("the cache keeps its old size and classes", "error", err)
		conformValueLimit(c, false) // It serves under the new limit all the same.
	}
	return c, nil
}
