package inspect

import (
	"strings"

	"github.com/warmcached/warmcached/internal/dump"
	"github.com/warmcached/warmcached/internal/persist/folder"
	"github.com/warmcached/warmcached/internal/printable"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// savedItem is an [Entry] of a [Folder]. It has no class and no place in a cache file.
type savedItem struct {
	entry  *folder.Entry
	folder *Folder
}

func (it savedItem) Key() []byte { return it.entry.Key }

func (it savedItem) Expired() bool { return it.entry.Expiry.Reached(it.folder.now()) }

func (it savedItem) size() int64 { return int64(len(it.entry.Key) + len(it.entry.Value)) }

func (it savedItem) Summary() Summary {
	e, now := it.entry, int64(it.folder.now())
	summary := Summary{Key: printable.Key(e.Key), ValueBytes: int64(len(e.Value)), IdleSeconds: max(0, now-int64(e.Accessed))}
	if e.Expiry != 0 {
		summary.TTLSeconds = new(int64(e.Expiry) - now)
	}
	return summary
}

func (it savedItem) Meta() Meta {
	e := it.entry
	return Meta{
		Summary: it.Summary(), ItemBytes: it.size(), Flags: e.ClientFlags, CAS: e.CAS, ExpiresAt: unlessZero(it.folder.unix(e.Expiry)),
		Queue: queueNames[lru.SegmentOf(e.Flags)], Hits: e.Flags.Hits(),
		Header: Header{ItemFlags: strings.FieldsFunc(e.Flags.String(), func(r rune) bool { return r == '|' })},
	}
}

// Copy reports false for a value on flash, which the folder does not have.
func (it savedItem) Copy(dst *dump.Item) bool {
	e := it.entry
	*dst = dump.Item{
		Key: e.Key, Value: append(dst.Value[:0], e.Value...), Flags: e.ClientFlags, ExpiresAt: it.folder.unix(e.Expiry),
		Stale: e.Flags.Has(slabs.ItemStale), BinaryKey: e.Flags.Has(slabs.ItemKeyBinary),
	}
	return !e.OnFlash
}
