package warmcached

import (
	"errors"
	"fmt"
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

// GetOrLoad is Get, but on a miss it calls load and stores what that returns. Callers that miss
// on the same key meanwhile wait for that one call, and share its value or its error.
// [Typed.GetOrLoad] also takes a context.
//
// A value that cannot be stored is still returned. A value is not stored if the key was written,
// deleted or cleared during the call, since it may be out of date.
func (c *Cache) GetOrLoad(dst, key []byte, ttl time.Duration, load func() ([]byte, error)) ([]byte, error) {
	for retry := false; ; retry = true {
		value, _, err := c.get(dst, key, &cache.GetOp{Uncounted: retry})
		if !needsLoad(err) {
			return value, err
		}
		l, starter := c.loads.join(key)
		if starter {
			c.loadBytes(l, ttl, load)
		}
		<-l.done
		if l.err != nil {
			return dst, l.err
		}
		if l.data != nil {
			return append(dst, l.data...), nil
		}
	}
}

// needsLoad reports whether a loader can make up for the error of a get.
func needsLoad(err error) bool { return errors.Is(err, ErrNotFound) || errors.Is(err, errDisk) }

// loadBytes runs a load on the caller's goroutine.
func (c *Cache) loadBytes(l *sharedLoad, ttl time.Duration, load func() ([]byte, error)) {
	defer c.loads.finish(l)
	var data []byte
	usable := func([]byte) bool { return true }
	loaded := c.callLoader(l, usable, func() (err error) {
		data, err = load()
		return err
	})
	if loaded {
		c.storeLoaded(l, data, ttl)
	}
}

// callLoader calls a loader, sets the load's error, and reports whether there is a new value.
//
// It first reads the key again, since another load may have stored it after the caller's miss.
// A value found there is not shared: a change that has already called invalidate may be about to
// replace it.
func (c *Cache) callLoader(l *sharedLoad, usable func([]byte) bool, loader func() error) bool {
	key := []byte(l.key)
	data, version, err := c.get(nil, key, &cache.GetOp{Uncounted: true})
	if err == nil && usable(data) {
		l.err = nil
		return false
	}
	if err == nil {
		_ = c.delete(key, cache.DeleteOp{Compare: true, CAS: version}) // Makes way for storeLoaded's add.
	}
	c.counts.loads.Add(1)
	defer func() { // Counts a panic too.
		if l.err != nil {
			c.counts.loadErrors.Add(1)
		}
	}()
	l.err = loader()
	return l.err == nil
}

// storeLoaded makes data the result of a load, and stores it unless the load was invalidated.
func (c *Cache) storeLoaded(l *sharedLoad, data []byte, ttl time.Duration) {
	l.data = append([]byte{}, data...) // Never nil, and not the loader's to change any more.
	if !c.loads.beginStore(l) {
		return
	}
	err := c.add([]byte(l.key), l.data, ttl)
	if err != nil && !errors.Is(err, ErrExists) && !errors.Is(err, ErrClosed) {
		c.noteNotStored(fmt.Errorf("%w (it has %d bytes)", err, len(data)))
	}
}

// noteNotStored counts a loaded value that could not be stored. It logs the 1st, 2nd, 4th, 8th...
func (c *Cache) noteNotStored(err error) {
	count := c.counts.loadsNotStored.Add(1)
	if bits.OnesCount64(count) == 1 {
		c.log.Warn("a loaded value could not be stored", "error", err, "count", count)
	}
}

// counts are the parts of Stats that the engine does not count.
type counts struct {
	loads, loadErrors, loadsNotStored atomic.Uint64

	undecodable atomic.Uint64 // hits for the engine, but misses for the caller of a Typed
}
