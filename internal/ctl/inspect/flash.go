package inspect

import (
	"errors"
	"os"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// BadFlashValue is the fault of an item whose value on flash is damaged or cannot be read.
const BadFlashValue recovery.Kind = "bad_flash_value"

// flashReader reads a source's values from flash. It takes no lock, since each value has
// its own checksum, and opens the files only once a value is asked for.
type flashReader struct {
	files    []flash.File
	opened   bool
	store    *flash.Store // nil if no file can be read
	problems []string
	reads    flash.Reads
	missed   int64
}

func (r *flashReader) open() {
	open := func(files ...flash.File) *flash.Store {
		store, err := flash.Open(flash.Options{Files: files, ReadOnly: true, Unlocked: true})
		if err != nil {
			r.problems = append(r.problems, err.Error())
		}
		return store
	}
	var readable []flash.File
	for _, file := range r.files { // One by one, so that a bad one costs only its own values.
		if store := open(file); store != nil {
			readable, _ = append(readable, file), store.Close()
		}
	}
	r.opened = true
	if len(readable) > 0 {
		r.store = open(readable...)
	}
}

// value returns a key's value, which holds until the next call.
func (r *flashReader) value(key []byte, ref flash.Ref) ([]byte, error) {
	if !r.opened {
		r.open()
	}
	record, err := flash.Record{}, flash.ErrGone
	if r.store != nil && r.store.Has(ref) {
		record, err = r.reads.Fetch(r.store, ref)
	}
	if err == nil && !record.Is(key) {
		err = disk.ErrDamaged
	}
	if err != nil {
		r.missed++
	}
	return record.Value, err
}

func (r *flashReader) warnings() []string {
	if r.missed == 0 {
		return r.problems
	}
	return append(r.problems, printable.Count(r.missed, "item")+" on flash left out: reclaimed, damaged, or in a file that is not at hand")
}

func (r *flashReader) close() {
	if r.store != nil {
		_ = r.store.Close() // It was only read.
	}
}

// checkFlash reads every value on flash. One whose segment has been reclaimed is lost, but no damage.
func (f *File) checkFlash(findings *Findings, onFault func(Fault)) {
	if f.noCache != nil || f.store.Features()&mmapstore.FeatureFlash == 0 {
		return
	}
	omitted := f.omitted // The pass has reported those.
	defer func() { f.omitted = omitted }()
	for it := range f.items {
		if !it.chunk.OnFlash() || it.Expired() {
			continue
		}
		_, err := f.flash.value(it.key, it.fields.ref)
		if err == nil {
			continue
		}
		findings.Items, findings.LostItems = findings.Items-1, findings.LostItems+1
		if damaged := !errors.Is(err, flash.ErrGone) || len(f.flash.problems) > 0; damaged && !f.live {
			findings.Damage++
			if findings.Verdict == Sound {
				findings.Verdict = Damaged
			}
			offset := it.chunk.Offset()
			onFault(Fault{Offset: offset, Page: offset.Page(), Kind: BadFlashValue, Damage: true, Key: printable.Key(it.key)})
		}
	}
	findings.Warnings = append(findings.Warnings, f.flash.problems...)
}

// FlashInfo is what a cache file says of its flash tier.
type FlashInfo struct {
	Items int64       `json:"items"` // whose value is on flash; they count among the cache's
	Files []FlashFile `json:"files"`
}

// FlashFile is a flash file that a cache was last used with.
type FlashFile struct {
	Path    string `json:"path"`
	Bytes   int64  `json:"bytes"` // its length then
	Missing bool   `json:"missing"`
}

// flashInfo returns nil for a cache that has never had flash.
func (f *File) flashInfo() *FlashInfo {
	if len(f.flash.files) == 0 {
		return nil
	}
	info := new(FlashInfo)
	for _, file := range f.flash.files {
		_, err := os.Stat(file.Path)
		info.Files = append(info.Files, FlashFile{file.Path, file.KnownLength, err != nil})
	}
	for id := range f.shards() {
		if s := f.shard(mmapstore.ShardID(id)); s.Index.Load() {
			info.Items += int64(s.Queues.Queue(slabs.FlashClass, lru.Small).List().Len() + s.Queues.Queue(slabs.FlashClass, lru.Main).List().Len())
		}
	}
	return info
}

// refOf returns where an item's value is, or the zero Ref if that is in memory.
func refOf(chunk slabs.Item) flash.Ref {
	if !chunk.OnFlash() {
		return flash.Ref{}
	}
	return tier.RefOf(chunk)
}
