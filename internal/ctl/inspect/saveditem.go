package inspect

import (
	"errors"
	"strings"

	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// savedItem is an [Entry] of a [Folder]. It has no class and no place in a cache file.
type savedItem struct {
	entry  *transfer.Entry
	folder *Folder
}

func (it savedItem) Key() []byte { return it.entry.Key }

func (it savedItem) Expired() bool { return it.entry.Expiry.Reached(it.folder.now()) }

func (it savedItem) size() int64 { return int64(len(it.entry.Key) + len(it.entry.Value)) }

func (it savedItem) Summary() Summary {
	e, now := it.entry, int64(it.folder.now())
	summary := Summary{Key: printable.Key(e.Key), ValueBytes: int64(len(e.Value)), IdleSeconds: max(0, now-int64(e.Accessed))}
	if e.OnFlash() {
		summary.ValueBytes, summary.OnFlash = int64(it.ref().ValueLen), true
	}
	if e.Expiry != 0 {
		summary.TTLSeconds = new(int64(e.Expiry) - now)
	}
	return summary
}

func (it savedItem) Meta() Meta {
	e := it.entry
	return Meta{
		Summary: it.Summary(), ItemBytes: it.size(), Flags: e.ClientFlags, CAS: e.CAS, ExpiresAt: unlessZero(it.folder.unix(e.Expiry)),
		Queue: queueNames[lru.QueueOf(e.Flags)], Hits: e.Flags.Hits(),
		Header: Header{ItemFlags: strings.FieldsFunc((e.Flags &^ slabs.ItemOnFlash).String(), func(r rune) bool { return r == '|' })},
	}
}

func (it savedItem) ref() flash.Ref { return flash.ParsePointer(it.entry.Value, len(it.entry.Key)) }

// checkFlash reports whether the value is there. One that has been reclaimed is no fault.
func (it savedItem) checkFlash(fault func(recovery.Kind, int64)) bool {
	_, err := it.folder.flash.value(it.entry.Key, it.ref())
	if err != nil && !errors.Is(err, flash.ErrGone) && !it.folder.inUse {
		fault(BadFlashValue, 0)
	}
	return err == nil
}

// Copy reports false for a value on flash that cannot be read.
func (it savedItem) Copy(dst *dump.Item) bool {
	e := it.entry
	*dst = dump.Item{
		Key: e.Key, Value: append(dst.Value[:0], e.Value...), Flags: e.ClientFlags, ExpiresAt: it.folder.unix(e.Expiry),
		Stale: e.Flags.Has(slabs.ItemStale), BinaryKey: e.Flags.Has(slabs.ItemKeyBinary),
	}
	if !e.OnFlash() {
		return true
	}
	value, err := it.folder.flash.value(e.Key, it.ref())
	dst.Value = append(dst.Value[:0], value...)
	return err == nil
}
