package warmcached

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

// Typed is a view of a [Cache] with string keys and values of one type. It is safe for
// concurrent use.
//
// A key can have any length. One over 250 bytes is stored as its first 200 bytes and its SHA-256.
// All views of a cache share its keys, so give each type a prefix of its own. A stored value that
// does not decode is a miss.
type Typed[T any] struct {
	cache *Cache
	codec Codec[T]
}

// NewTyped returns a view of a cache. A nil codec is encoding/json. With it, an object with a
// field that T does not have is a miss, and a string that is not UTF-8 cannot be stored.
func NewTyped[T any](c *Cache, codec Codec[T]) *Typed[T] {
	if codec == nil {
		codec = jsonCodec[T]{}
	}
	return &Typed[T]{cache: c, codec: codec}
}

// Get returns a key's value, and whether it has one. A miss is not an error.
func (t *Typed[T]) Get(key string) (value T, ok bool, err error) {
	value, err = t.get(storedKey(key), &cache.GetOp{})
	if errors.Is(err, ErrNotFound) {
		return value, false, nil
	}
	return value, err == nil, err
}

func (t *Typed[T]) get(key []byte, op *cache.GetOp) (T, error) {
	var zero T
	data, _, err := t.cache.get(nil, key, op)
	if err != nil {
		return zero, err
	}
	value, err := t.codec.Unmarshal(data)
	if err == nil {
		return value, nil
	}
	if !op.Uncounted {
		t.cache.counts.undecodable.Add(1)
	}
	return zero, ErrNotFound
}

// Set stores a value with a TTL. If the value cannot be encoded or stored, the key's old value is
// deleted, since that is now out of date.
func (t *Typed[T]) Set(key string, value T, ttl time.Duration) error {
	data, err := t.encode(value)
	if err != nil {
		_, deleteErr := t.Delete(key)
		return errors.Join(err, deleteErr)
	}
	return t.cache.Set(storedKey(key), data, ttl)
}

func (t *Typed[T]) encode(value T) ([]byte, error) {
	data, err := t.codec.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("warmcached: cannot encode the value: %w", err)
	}
	return data, nil
}

// Delete removes a key, and reports whether it had a value. After an error, the value may come
// back in a later run.
func (t *Typed[T]) Delete(key string) (found bool, err error) {
	stored := storedKey(key)
	t.cache.loads.invalidate(stored)
	err = t.cache.delete(stored, cache.DeleteOp{})
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// GetOrLoad returns a key's value. On a miss it calls load, and stores the result with a TTL.
// Callers that miss on the same key meanwhile share that one call: each gets its error, or a copy
// of its value. A value that cannot be stored is still returned, and counted in [Stats]. One that
// cannot be encoded is not copied.
//
// Each caller waits only until its own ctx ends. The loader runs on another goroutine, with the
// values of the first caller's ctx but without its deadline. Its context is cancelled when no caller
// waits any more, or by [Cache.Close]. If it panics, one waiting caller panics too, and the
// others get an error.
//
// If the key is written or deleted during a load, that load's value is not stored, and only
// the callers that were already waiting get it.
func (t *Typed[T]) GetOrLoad(ctx context.Context, key string, ttl time.Duration, load func(context.Context) (T, error)) (T, error) {
	var zero T
	stored, loads := storedKey(key), t.cache.loads
	for retry := false; ; retry = true {
		value, err := t.get(stored, &cache.GetOp{Uncounted: retry})
		if !needsLoad(err) {
			return value, err
		}
		if err := ctx.Err(); err != nil {
			return zero, err
		}
		l, starter := loads.join(stored)
		if starter {
			loads.start(ctx, l, func(ctx context.Context) { t.runLoad(ctx, l, ttl, load) })
		}
		if err := loads.wait(ctx, l, starter); err != nil {
			return zero, err
		}
		if value, ok := t.resultOf(l, starter); ok {
			return value, nil
		}
	}
}

// resultOf returns a caller's value from a finished load. There is none if the load found the key
// stored, or was for another type.
func (t *Typed[T]) resultOf(l *sharedLoad, starter bool) (value T, ok bool) {
	if !starter && l.data != nil {
		if copied, err := t.codec.Unmarshal(slices.Clone(l.data)); err == nil {
			return copied, true
		}
	}
	if loaded, ok := l.value.(*T); ok {
		return *loaded, true
	}
	return value, false
}

// runLoad is the body of a load's goroutine.
func (t *Typed[T]) runLoad(ctx context.Context, l *sharedLoad, ttl time.Duration, load func(context.Context) (T, error)) {
	defer t.cache.recoverLoad(l)
	var value T
	var data []byte
	var encodeErr error
	loaded := t.cache.callLoader(l, t.decodes, func() (err error) {
		value, err = load(ctx)
		if errors.Is(context.Cause(ctx), ErrClosed) {
			return ErrClosed
		}
		if err == nil {
			data, encodeErr = t.encodeLoaded(value)
		}
		return err
	})
	if !loaded {
		return
	}
	l.value = &value
	if encodeErr != nil {
		t.cache.noteNotStored(encodeErr)
		return
	}
	t.cache.storeLoaded(l, data, ttl)
}

// encodeLoaded also refuses a value that does not decode, such as JSON of an interface field. It
// would be stored and then loaded again at every call, and nothing would say why.
func (t *Typed[T]) encodeLoaded(value T) ([]byte, error) {
	data, err := t.encode(value)
	if err != nil {
		return nil, err
	}
	if _, err := t.codec.Unmarshal(slices.Clone(data)); err != nil {
		return nil, fmt.Errorf("warmcached: cannot decode the value that was just encoded: %w", err)
	}
	return data, nil
}

func (t *Typed[T]) decodes(data []byte) bool {
	_, err := t.codec.Unmarshal(data)
	return err == nil
}

// recoverLoad, when deferred, makes a panic the result of a load.
func (c *Cache) recoverLoad(l *sharedLoad) {
	value := recover()
	if value == nil {
		return
	}
	stack := debug.Stack()
	c.log.Error("a loader panicked", "panic", value, "stack", string(stack))
	l.err, l.panicValue = fmt.Errorf("%w: %v", errLoadPanicked, value), value
	// Any other value stays as it is, since callers compare it, as with http.ErrAbortHandler.
	if err, ok := value.(runtime.Error); ok {
		l.panicValue = fmt.Errorf("%w\n\nin the loader's %s", err, stack)
	}
}
