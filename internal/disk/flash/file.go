package flash

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"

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

// file is an open flash file. Its layout is fixed once a device has it.
type file struct {
	File
	found
	handle *handle
	table  *table
}

// openFile locks and reads a file, and changes nothing in it. A file on a read-only disk is opened read-only.
func openFile(name File, options Options, counters *Counters) (*file, error) {
	var flags disk.Flags
	if options.ReadOnly {
		flags = disk.ReadOnly
	} else if name.Size != 0 {
		flags = disk.Create
	}
	opened, err := openDescriptors(options.FS, name.Path, flags)
	if errors.Is(err, syscall.EROFS) {
		readOnly, readErr := openDescriptors(options.FS, name.Path, disk.ReadOnly)
		if readErr == nil {
			opened, err = readOnly, nil
		}
	}
	if err != nil {
		return nil, err
	}
	f := &file{File: name, handle: &handle{counters: counters}}
	f.handle.Store(opened)
	if !options.Unlocked {
		err = opened.lock(options.LockWait)
	}
	if err == nil {
		f.found, err = identify(opened.direct, name.KnownLength)
	}
	if err == nil && name.Size == 0 && f.SegmentLen == 0 {
		err = fmt.Errorf("%w, or both of its labels are damaged", ErrForeign)
	}
	if err != nil {
		return nil, errors.Join(err, f.close())
	}
	f.table = newTable(f.handle, f.label)
	f.damaged = f.table.load() > 0 || f.damaged
	f.dropCutOff()
	return f, nil
}

func (f *file) readOnly() bool { return f.handle.Load().readOnly }

// isSameAs reports whether another descriptor has this flash file, with no table that is newer than ours.
func (f *file) isSameAs(other disk.File) bool {
	found, err := identify(other, 0)
	if err != nil || found.ID != f.ID {
		return false
	}
	table := newTable(other, found.label)
	table.load()
	return table.lastSequence() <= f.table.lastSequence()
}

// dropCutOff frees the slots that a truncation has taken. What is left of a segment has its
// checksums, but a journal that ended in zeros would pass for a shorter one.
func (f *file) dropCutOff() {
	if f.size < f.length() {
		f.table.resize(f.label) // Writing the old table's second copy would make the file longer.
	}
	for i, e := range f.table.entries {
		if f.slotAt(i) >= f.size || e.use != logSegment && f.slotAt(i+1) > f.size {
			f.table.set(i, entry{})
		}
	}
}

// conform gives the file a layout with the size that was asked for, or as much of that
// as the disk has room for. It changes nothing if the file has that already.
func (f *file) conform(options Options, segmentLen int64) error {
	if f.readOnly() {
		return syscall.EROFS
	}
	if f.SegmentLen != segmentLen {
		if err := f.format(options.FS, segmentLen); err != nil {
			return err
		}
	}
	slots := cmp.Or(f.Size/segmentLen, f.Slots)
	if slots > f.maxSlots() {
		slots = f.maxSlots()
		options.Log.Warn("the flash file cannot grow that much: remove it to start one of the full size", "file", f.Path, "mb", slots*segmentLen>>20)
	}
	if slots == f.Slots && f.size == f.length() && !f.damaged {
		return nil
	}
	if slots < f.Slots {
		if err := f.pack(int(slots)); err != nil {
			return err
		}
	}
	// Before the file is made longer, or a slot that was cut off could come back as zeros.
	if err := errors.Join(f.table.write(), f.handle.Sync()); err != nil {
		return err
	}
	return f.resize(options, slots)
}

// format makes the file ours, with no slots.
func (f *file) format(system disk.FS, segmentLen int64) error {
	// Before the label: an open that finds one takes the file's name to be durable.
	if err := system.SyncFolder(filepath.Dir(f.Path)); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	if f.SegmentLen == 0 && !f.damaged {
		if err := f.allocateAnew(); err != nil {
			return err
		}
	}
	f.label = newLabel(f.Size, segmentLen)
	f.table = newTable(f.handle, f.label)
	if err := f.writeLabel(0); err != nil {
		return err
	}
	return f.wipeManifest()
}

// allocateAnew empties a blank file, since [disk.File.Allocate] exempts only an empty one from copy-on-write.
func (f *file) allocateAnew() error {
	direct := f.handle.Load().direct
	if err := direct.Truncate(0); err != nil {
		return err
	}
	f.size = tableAt
	return direct.Allocate(f.size)
}

func (f *file) writeLabel(offset int64) error {
	if _, err := f.handle.WriteAt(f.encode(), offset); err != nil {
		return err
	}
	return f.handle.Sync()
}

// pack prepares for shrinking. It moves the folder, and then the newest segments, into the first slots.
func (f *file) pack(slots int) error {
	entries := slices.Clone(f.table.entries)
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
		f.table.set(i, entry{})
	}
	if err := f.table.sync(); err != nil {
		return err
	}
	buffer := disk.Buffer(minSegmentLen)
	for n, i := range from {
		for at := int64(0); entries[i].use != free && at < f.SegmentLen; at += minSegmentLen {
			_, err := f.handle.ReadAt(buffer, f.slotAt(i)+at)
			if err == nil {
				_, err = f.handle.WriteAt(buffer, f.slotAt(to[n])+at)
			}
			if err != nil {
				entries[i] = entry{}
			}
		}
		f.table.set(to[n], entries[i])
		f.table.set(i, entry{})
	}
	return f.handle.Sync()
}

func (f *file) resize(options Options, slots int64) error {
	old, direct := f.label, f.handle.Load().direct
	f.Slots = slots
	err := direct.Allocate(f.length())
	for ; isFull(err) && f.Slots > old.Slots; err = direct.Allocate(f.length()) {
		_ = direct.Truncate(max(f.size, old.length())) // It may have taken all that the disk had.
		f.Slots = max(f.Slots*7/8, old.Slots)
	}
	if f.Slots < slots {
		options.Log.Warn("the disk has no room for all of the flash file, so it is smaller", "file", f.Path, "mb", f.Slots*f.SegmentLen>>20)
	}
	if err != nil {
		f.label = old
		return err
	}
	f.table.resize(f.label)
	f.size = f.length()
	return f.writeLayout()
}

// writeLayout durably writes the table and the labels: the first copies, and then the second.
func (f *file) writeLayout() error {
	if err := errors.Join(f.table.write(), f.writeLabel(0)); err != nil {
		return err
	}
	return errors.Join(f.handle.Load().direct.Truncate(f.length()), f.table.sync(), f.writeLabel(f.length()-disk.PageSize))
}

// rewriteLayout is writeLayout for a file that is in use, and may have missed any write.
func (f *file) rewriteLayout() error {
	f.table.markAllChanged()
	return f.writeLayout()
}

// hasManifest reports whether a folder's manifest has been written to the file. It
// assumes so if it cannot tell.
func (f *file) hasManifest() bool {
	b, err := readPages(f.handle, manifestAt, manifestLen)
	return err != nil || bytes.Count(b, []byte{0}) != len(b)
}

func (f *file) wipeManifest() error {
	if _, err := f.handle.WriteAt(disk.Buffer(manifestLen), manifestAt); err != nil {
		return err
	}
	return f.handle.Sync()
}

func (f *file) close() error { return f.handle.Load().close() }
