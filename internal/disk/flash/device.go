package flash

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
)

// File names a flash file.
type File struct {
	Path string
	Size int64 // of its slots together; zero to keep what it has

	// KnownLength is the length of the flash file that was at Path when it was last
	// used, or zero. It tells a file that is damaged all over from a foreign one.
	KnownLength int64
}

// device is an open flash file.
type device struct {
	File
	found
	direct   *syncWatcher
	cached   disk.File // reads through the page cache
	readOnly bool
	table    *table
}

// syncWatcher counts a file's failed syncs. The kernel reports lost writes to only one
// of those who sync, and they need not be that one's.
type syncWatcher struct {
	disk.File
	mu       sync.Mutex
	failures *atomic.Int64
}

func (w *syncWatcher) Sync() error {
	w.mu.Lock() // Or another could succeed before this one's failure is counted.
	defer w.mu.Unlock()
	err := w.File.Sync()
	if err != nil {
		w.failures.Add(1)
	}
	return err
}

// IsDiskFault reports whether an error is the disk's doing, and no mistake in the settings.
func IsDiskFault(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.EROFS || errno == syscall.EIO || isFull(err)
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

func describe(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("flash file %q: %w", path, err)
}

// openDevice locks and reads a file, and changes nothing in it.
func openDevice(file File, options Options, syncFailures *atomic.Int64) (*device, error) {
	d := &device{File: file, readOnly: options.ReadOnly}
	flags := disk.Direct
	if options.ReadOnly {
		flags |= disk.ReadOnly
	} else if file.Size != 0 {
		flags |= disk.Create
	}
	handle, err := options.FS.Open(file.Path, flags)
	if errors.Is(err, syscall.EROFS) { // What it has can still be read.
		if readOnly, readErr := options.FS.Open(file.Path, disk.Direct|disk.ReadOnly); readErr == nil {
			handle, err, d.readOnly = readOnly, nil, true
		}
	}
	if errors.Is(err, fs.ErrNotExist) && flags&disk.Create != 0 {
		return nil, fmt.Errorf("its folder %q does not exist: create it, or use another path", filepath.Dir(file.Path))
	}
	if err != nil {
		return nil, err
	}
	d.direct = &syncWatcher{File: handle, failures: syncFailures}
	if !options.Unlocked {
		err = lock(handle, options.LockWait)
	}
	if err == nil {
		d.found, err = identify(handle, file.KnownLength)
	}
	if err == nil && file.Size == 0 && d.SegmentLen == 0 {
		err = fmt.Errorf("%w, or both of its labels are damaged", ErrForeign)
	}
	if err == nil {
		d.cached, err = options.FS.Open(file.Path, disk.ReadOnly|disk.Random)
	}
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	d.table = newTable(d.direct, d.label)
	d.damaged = d.table.load() > 0 || d.damaged
	d.dropCutOff()
	return d, nil
}

func lock(file disk.File, wait time.Duration) error {
	err := disk.Lock(file, wait)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%w, or named twice: stop that process, or use another path", err)
	}
	return err
}

// dropCutOff frees the slots that a truncation has taken. What is left of a segment has its
// checksums, but a journal that ended in zeros would pass for a shorter one.
func (d *device) dropCutOff() {
	for i, e := range d.table.entries {
		if d.slotAt(i) >= d.size || e.use != logSegment && d.slotAt(i+1) > d.size {
			d.table.set(i, entry{})
		}
	}
}

// conform gives the file a layout with the size that was asked for, or as much of that
// as the disk has room for. It changes nothing if the file has that already.
func (d *device) conform(options Options, segmentLen int64) error {
	if d.SegmentLen != segmentLen {
		if err := d.format(options.FS, segmentLen); err != nil {
			return err
		}
	}
	slots := cmp.Or(d.Size/segmentLen, d.Slots)
	if slots > d.maxSlots() {
		slots = d.maxSlots()
		options.Log.Warn("the flash file cannot grow that much: remove it to start one of the full size", "file", d.Path, "mb", slots*segmentLen>>20)
	}
	if slots == d.Slots && d.size == d.length() && !d.damaged {
		return nil
	}
	if slots < d.Slots {
		if err := d.pack(int(slots)); err != nil {
			return err
		}
	}
	// Before the file is made longer, or a slot that was cut off could come back as zeros.
	if err := errors.Join(d.table.write(), d.direct.Sync()); err != nil {
		return err
	}
	return d.resize(options, slots)
}

// format makes the file ours, with no slots.
func (d *device) format(system disk.FS, segmentLen int64) error {
	d.label = newLabel(d.Size, segmentLen)
	d.table = newTable(d.direct, d.label)
	if err := d.writeLabel(0); err != nil {
		return err
	}
	if err := system.SyncFolder(filepath.Dir(d.Path)); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return d.wipeManifest()
}

func (d *device) writeLabel(offset int64) error {
	if _, err := d.direct.WriteAt(d.encode(), offset); err != nil {
		return err
	}
	return d.direct.Sync()
}

// pack moves what is most worth keeping into the first slots: the folder, then the newest segments.
func (d *device) pack(slots int) error {
	entries := slices.Clone(d.table.entries)
	order := make([]int, len(entries))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(entries[b].use, entries[a].use), cmp.Compare(entries[b].ordinal, entries[a].ordinal))
	})
	from := slices.DeleteFunc(order[:slots], func(i int) bool { return i < slots })
	to := slices.DeleteFunc(order[slots:], func(i int) bool { return i >= slots })
	for _, i := range to {
		d.table.set(i, entry{})
	}
	if err := d.table.sync(); err != nil {
		return err
	}
	buffer := disk.Buffer(minSegmentLen)
	for n, i := range from {
		for at := int64(0); entries[i].use != free && at < d.SegmentLen; at += minSegmentLen {
			_, err := d.direct.ReadAt(buffer, d.slotAt(i)+at)
			if err == nil {
				_, err = d.direct.WriteAt(buffer, d.slotAt(to[n])+at)
			}
			if err != nil {
				entries[i] = entry{}
			}
		}
		d.table.set(to[n], entries[i])
		d.table.set(i, entry{})
	}
	return d.direct.Sync()
}

func (d *device) resize(options Options, slots int64) error {
	old := d.label
	d.Slots = slots
	err := d.direct.Allocate(d.length())
	for ; isFull(err) && d.Slots > old.Slots; err = d.direct.Allocate(d.length()) {
		_ = d.direct.Truncate(max(d.size, old.length())) // It may have taken all that the disk had.
		d.Slots = max(d.Slots*7/8, old.Slots)
	}
	if d.Slots < slots {
		options.Log.Warn("the disk has no room for all of the flash file, so it is smaller", "file", d.Path, "mb", d.Slots*d.SegmentLen>>20)
	}
	if err != nil {
		d.label = old
		return err
	}
	d.table.relabel(d.label)
	err = errors.Join(d.table.write(), d.writeLabel(0))
	if err == nil {
		err = errors.Join(d.direct.Truncate(d.length()), d.table.sync(), d.writeLabel(d.length()-disk.PageSize))
	}
	d.size = d.length()
	return err
}

// hasManifest reports whether a folder's manifest has been written to the file. It
// assumes so if it cannot tell.
func (d *device) hasManifest() bool {
	b, err := readPages(d.direct, manifestAt, manifestLen)
	return err != nil || bytes.Count(b, []byte{0}) != len(b)
}

func (d *device) wipeManifest() error {
	if _, err := d.direct.WriteAt(disk.Buffer(manifestLen), manifestAt); err != nil {
		return err
	}
	return d.direct.Sync()
}

func (d *device) close() error { return errors.Join(d.cached.Close(), d.direct.Close()) }
