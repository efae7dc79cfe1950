package inspect

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// Folder is a persist folder that is open for reading. It shows what a server with no
// memory file would load from it.
type Folder struct {
	Options
	save     *store.Save
	manifest folder.Manifest
	inUse    bool
	flash    flashReader
	snapshot *folder.Snapshot // once Usable has found one
	report   folder.Report    // of the last walk
}

// ReadSource opens a cache file, a persist folder or a flash file for the length of a call to use.
func ReadSource(path string, options Options, use func(Source) error) error {
	if store.IsSave(disk.OS{}, path) {
		return ReadFolder(path, options, func(f *Folder) error { return use(f) })
	}
	return Read(path, options, func(f *File) error { return use(f) })
}

// ReadFolder opens a persist folder, or the one in a flash file, for the length of a call to use.
func ReadFolder(path string, options Options, use func(*Folder) error) error {
	save, err := store.OpenSave(disk.OS{}, path, folder.Options{ReadOnly: true, Unlocked: options.Held})
	inUse := errors.Is(err, disk.ErrLocked)
	if err == nil && options.Unlocked {
		_ = save.Close() // That was only a probe.
	}
	if err == nil && options.Unlocked || inUse && (options.Live || options.Unlocked) {
		save, err = store.OpenSave(disk.OS{}, path, folder.Options{ReadOnly: true, Unlocked: true})
	}
	if err != nil {
		return err
	}
	defer save.Close()
	if options.Progress == nil {
		options.Progress = progress.Ignore
	}
	f := &Folder{Options: options, save: save, manifest: save.Manifest(), inUse: inUse, flash: flashReader{files: save.FlashFiles}}
	defer f.flash.close()
	err = use(f)
	if f.snapshot != nil {
		_ = f.snapshot.Close() // It was only read.
	}
	return err
}

// Unpack writes the cache file that a server would load the folder into, at a path that is new or empty.
func (f *Folder) Unpack(path string) error {
	err := f.Usable()
	if err == nil {
		f.report, err = store.Unpack(context.Background(), f.save, cache.Config{Path: path, Clock: func() time.Time { return f.Now }})
	}
	return err
}

// ReadUnpacked shows use the cache file that a server would load the folder into. That file is
// temporary, and needs the cache's size in TMPDIR.
func (f *Folder) ReadUnpacked(use func(*File) error) error {
	dir, err := os.MkdirTemp("", "warmctl-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, filepath.Base(f.save.Path()))
	if err := f.Unpack(path); err != nil {
		return err
	}
	return Read(path, Options{Now: f.Now, Progress: f.Progress}, func(file *File) error {
		_ = os.RemoveAll(dir) // At once, so that an interrupt leaves nothing behind.
		return use(file)
	})
}

func (f *Folder) now() mmapstore.Seconds { return persist.CacheTime(f.manifest, f.Now) }

func (f *Folder) unix(t mmapstore.Seconds) int64 {
	if t == 0 {
		return 0
	}
	return max(1, int64(t)-int64(f.now())+f.Now.Unix())
}

func (f *Folder) flushed() bool { return f.manifest.FlushAt.Reached(f.now()) }

// Usable implements [Source].
func (f *Folder) Usable() (err error) {
	switch {
	case f.snapshot != nil:
	case f.inUse && !f.manifest.State.Current():
		err = errors.New("a server is using it, and has saved nothing yet: read the server's cache file instead")
	case !f.manifest.State.Current():
		err = fmt.Errorf("it holds no items that can be used: %s", persist.Judge(f.save.Folder, f.Now, 0).Detail)
	default:
		f.snapshot, err = f.save.OpenSnapshot(f.manifest)
	}
	if err != nil {
		return fmt.Errorf("persist folder %q: %w", f.save.Path(), err)
	}
	return nil
}

// FolderInfo is what only a persist folder has.
type FolderInfo struct {
	State            string `json:"state"`
	Partial          bool   `json:"partial"`
	Checkpoints      int64  `json:"checkpoints"` // on top of the base
	DamagedManifests int    `json:"damaged_manifests"`
}

// Info implements [Source]. It reads only the manifest.
func (f *Folder) Info(maxDowntime time.Duration) Info {
	m, start := f.manifest, persist.Judge(f.save.Folder, f.Now, maxDowntime)
	info := Info{
		Path: f.save.Path(), State: Outdated,
		NextStart: Start{string(start.Kind), start.Reason, start.Detail, int64(start.Downtime.Seconds())},
		Folder:    &FolderInfo{m.State.String(), m.Partial, int64(m.Items.Generation), f.save.DamagedManifests()},
	}
	switch {
	case f.inUse:
		info.State = InUse
	case m.Sequence == 0 && info.Folder.DamagedManifests > 0:
		info.State = Unreadable
	case m.Sequence == 0:
		info.State = Empty
	case m.State == folder.Saved:
		info.State = Closed
	case m.State == folder.Checkpointed:
		info.State = Crashed
	}
	if m.State.Current() {
		info.Contents = &Contents{
			FormatVersion: folder.Version, CacheBytes: m.CacheSize, MaxItemBytes: int64(m.MaxValueLen),
			ServedAt: unlessZero(int64(m.Served)), FlushAt: unlessZero(f.unix(m.FlushAt)), ClockSkewSeconds: int64(m.Skew),
			Items: m.Items.Items, ItemBytes: m.Items.Size,
		}
	}
	return info
}

var folderDescriptions = map[State]string{
	Empty:      "empty: nothing has been saved in it yet",
	Closed:     "saved: a server stopped cleanly",
	InUse:      "in use by a server",
	Crashed:    "checkpointed: a server ended without a full save",
	Outdated:   "outdated: the cache changed after it was saved",
	Unreadable: "unreadable: both copies of its manifest are damaged",
}

// The kinds of fault in a persist folder.
const (
	BadManifest recovery.Kind = "bad_manifest"
	BadFile     recovery.Kind = "missing_file_or_bad_journal"
	BadBlock    recovery.Kind = "bad_block"
)

// Check implements [Source]. The offsets of blocks are in the items file.
func (f *Folder) Check(onFault func(Fault)) (Findings, error) {
	findings := Findings{Verdict: Sound}
	fault := func(kind recovery.Kind, offset int64) {
		findings.Verdict, findings.Damage = Damaged, findings.Damage+1
		onFault(Fault{Offset: mmapstore.Offset(offset), Page: mmapstore.PageID(offset / disk.PageSize), Kind: kind, Damage: true})
	}
	for range f.save.DamagedManifests() {
		fault(BadManifest, 0)
	}
	err := f.Usable()
	if err != nil && findings.Damage == 0 && !f.manifest.State.Current() {
		return findings, err
	}
	if err != nil {
		if f.manifest.State.Current() {
			fault(BadFile, 0)
		}
		findings.LostItems, findings.Warnings = f.manifest.Items.Items, []string{err.Error()}
		return findings, nil
	}
	f.snapshot.Thorough = true
	var lostOnFlash int64
	for e := range f.walk(AnyOrder) {
		switch {
		case f.flushed():
			findings.FlushedItems++
		case e.Expired():
			findings.ExpiredItems++
		case e.entry.OnFlash() && len(f.flash.files) > 0 && !e.checkFlash(fault):
			lostOnFlash++
		default:
			findings.Items, findings.ItemBytes = findings.Items+1, findings.ItemBytes+e.size()
		}
	}
	for _, offset := range f.report.Damaged {
		fault(BadBlock, offset)
	}
	findings.LostItems, f.report = f.report.Lost+lostOnFlash, folder.Report{}
	findings.Warnings = f.Warnings()
	return findings, nil
}

func (f *Folder) walk(order Order) iter.Seq[savedItem] {
	return func(yield func(savedItem) bool) {
		ctx, stop := context.WithCancel(context.Background())
		defer stop()
		var done int64
		visit := func(e *transfer.Entry) {
			if ctx.Err() == nil && !yield(savedItem{e, f}) {
				stop()
			}
			done++
			if done%4096 == 0 {
				f.Progress(progress.Items.Of("reading"), done, f.manifest.Items.Items)
			}
		}
		var err error
		if order == EvictionOrder {
			f.report, err = f.snapshot.WalkColdestFirst(ctx, visit)
		} else {
			f.report, err = f.snapshot.Walk(ctx, 1, func(_ int, entries []transfer.Entry, _ int) {
				for i := range entries {
					visit(&entries[i])
				}
			})
		}
		if err != nil {
			f.report.Lost = 0 // The rest was not looked for.
		}
	}
}

// Entries implements [Source].
func (f *Folder) Entries(order Order) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		if !f.flushed() {
			f.walk(order)(func(it savedItem) bool { return yield(it) })
		}
	}
}

// Lookup implements [Source]. A folder has no index, so it reads up to the whole.
func (f *Folder) Lookup(key []byte) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		for it := range f.Entries(AnyOrder) {
			if slices.Equal(it.Key(), key) {
				yield(it)
				return
			}
		}
	}
}

// DumpHeader implements [Source].
func (f *Folder) DumpHeader() dump.Header {
	m := f.manifest
	return dump.Header{CreatedAt: min(int64(m.Served), f.Now.Unix()), CacheBytes: m.CacheSize, MaxItemBytes: m.MaxValueLen}
}

// Warnings implements [Source].
func (f *Folder) Warnings() (warnings []string) {
	if f.inUse {
		warnings = append(warnings, "the folder is in use, so this view is best effort: it shows the last checkpoint, less what has changed since")
	}
	if f.manifest.Partial {
		warnings = append(warnings, "the last save was cut short, so the folder has only a part of the cache")
	}
	if damaged := len(f.report.Damaged); damaged > 0 {
		warnings = append(warnings, "the folder is damaged: "+printable.Count(int64(damaged), "block")+" met and "+
			printable.Count(f.report.Lost, "item")+" left out; warmctl check lists the blocks")
	}
	return append(warnings, f.flash.warnings()...)
}
