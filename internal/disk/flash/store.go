package flash

import (
	"cmp"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
)

// Options say which files to open, and how.
type Options struct {
	Files      []File
	SegmentLen int64 // the most that a new file's segments may have; zero for no limit
	Readers    int   // how many reads can wait for the disk at once; zero for the default
	ReadMemory int64 // for the buffers of all reads together; zero for the default

	ReadOnly bool
	Unlocked bool // take no lock; a writer must hold one already
	LockWait time.Duration

	FS  disk.FS      // the real one if nil
	Log *slog.Logger // discards if nil
}

func (o Options) withDefaults() Options {
	o.SegmentLen, o.Readers, o.ReadMemory = cmp.Or(o.SegmentLen, maxSegmentLen), cmp.Or(o.Readers, 32), cmp.Or(o.ReadMemory, 16<<20)
	if o.FS == nil {
		o.FS = disk.OS{}
	}
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	return o
}

// The errors of reads and writes, besides the disk's and [disk.ErrDamaged].
var (
	ErrFull        = errors.New("no slot is free")
	ErrNotWritable = errors.New("no flash file takes writes")
	ErrGone        = errors.New("its segment has been reclaimed")
)

// Counters count what a store has done since it was opened.
type Counters struct {
	SegmentsOpened                        atomic.Int64
	SegmentsDropped                       atomic.Int64 // with their records: to make room for the folder, or after a failed sync
	RecordsWritten, BytesWritten          atomic.Int64
	RecordsRead, BytesRead                atomic.Int64
	WriteErrors, ReadErrors, BadChecksums atomic.Int64
	SyncErrors, ReadsAbandoned            atomic.Int64
}

// Store is a log of records in some files. It is safe for concurrent use.
type Store struct {
	Counters Counters

	options    Options
	devices    []*device // one for each of the options' files
	home       *device   // has the folder's manifest
	segmentLen int64
	slots      slotMap
	reader     reader
	log        logWriter
	retrying   sync.Mutex
}

// Open opens or creates the files, in constant time unless one has to be made smaller. A
// file that is foreign, newer or in use is an error, and then none is changed. One whose
// disk fails is left to [Store.Retry], so the store can have no room at all.
func Open(options Options) (*Store, error) {
	s := &Store{options: options.withDefaults()}
	for _, name := range options.Files {
		d := newDevice(name, s.options.Log)
		f, err := openFile(name, s.options, &s.Counters)
		if err != nil && (!IsDiskFault(err) || options.ReadOnly) {
			return nil, errors.Join(describe(name.Path, err), s.Close())
		}
		if d.check(err) == nil {
			d.file.Store(f)
			s.segmentLen = cmp.Or(s.segmentLen, f.SegmentLen)
		}
		s.devices = append(s.devices, d)
	}
	s.segmentLen = cmp.Or(s.segmentLen, segmentLenFor(options.Files, s.options.SegmentLen))
	s.slots.init()
	for _, d := range s.devices {
		if s.prepare(d) {
			s.slots.add(d)
		} else {
			d.staleManifest.Store(true)
		}
	}
	s.log.unsynced = map[*device]uint64{}
	s.chooseHome()
	s.reader.init(s)
	return s, nil
}

// prepare gives a device's file its layout, and reports whether it has one. If not, it closes the file.
func (s *Store) prepare(d *device) bool {
	f, log := d.file.Load(), s.options.Log
	if f == nil {
		return false
	}
	if f.damaged || f.size < f.length() && f.SegmentLen != 0 {
		log.Warn("the flash file is damaged or cut short, which costs the items that were there", "file", f.Path)
	}
	hadLayout := f.SegmentLen == s.segmentLen
	if f.SegmentLen != 0 && !hadLayout {
		log.Warn("the flash file was made apart from the others, so its items are lost", "file", f.Path)
	}
	var err error
	if s.options.ReadOnly {
		err, d.fault = syscall.EROFS, syscall.EROFS // As was asked for, so it is not logged.
	} else {
		err = d.check(f.conform(s.options, s.segmentLen))
	}
	if err != nil && !hadLayout {
		_ = f.close() // It has nothing.
		d.file.Store(nil)
		return false
	}
	return true
}

// Check returns the error with which Open would refuse the files, were none in use.
// It changes none, but creates an empty one for each that is missing.
func Check(options Options) error {
	options = options.withDefaults()
	for _, name := range options.Files {
		opened, err := openDescriptors(options.FS, name.Path, disk.Create)
		if err == nil {
			_, err = identify(opened.direct, name.KnownLength)
			err = errors.Join(err, opened.close())
		}
		if err != nil && !IsDiskFault(err) {
			return describe(name.Path, err)
		}
	}
	return nil
}

// Files returns the files that are open, with their present sizes and lengths.
func (s *Store) Files() (files []File) {
	for _, d := range s.devices {
		if f := d.file.Load(); f != nil {
			files = append(files, File{f.Path, f.Slots * f.SegmentLen, f.length()})
		}
	}
	return files
}

// Capacity returns the bytes of all slots, with those that a file which is not open yet would add.
func (s *Store) Capacity() (bytes int64) {
	for _, d := range s.devices {
		if f := d.file.Load(); f != nil {
			bytes += f.Slots * f.SegmentLen
		} else {
			bytes += d.Size
		}
	}
	return bytes
}

// Failing returns how many of the files take no writes.
func (s *Store) Failing() (files int) {
	for _, d := range s.devices {
		if !d.writable() {
			files++
		}
	}
	return files
}

// SegmentLen returns the length of a segment.
func (s *Store) SegmentLen() int64 { return s.segmentLen }

// Usage counts the slots.
func (s *Store) Usage() Usage { return s.slots.usage() }

// Segments returns the segments, oldest first. The first sealed of them take no more writes.
func (s *Store) Segments() (segments []Segment, sealed int) { return s.slots.list() }

// Span returns the numbers of the first and the last segment that a record is in.
func (s *Store) Span(ref Ref) (first, last int64) {
	return ref.Position / s.segmentLen, (ref.End() - 1) / s.segmentLen
}

// Has reports whether all of a record's segments are still there. It reads no disk.
func (s *Store) Has(ref Ref) bool {
	first, last := s.Span(ref)
	return s.slots.count(first, last) == last-first+1
}

// Release gives up a sealed segment, with every record that is in it even in part.
func (s *Store) Release(segment int64) bool { return s.slots.release(segment) }

func (s *Store) logSlot(number uint64) (slot, error) {
	if found, ok := s.slots.segment(int64(number)); ok {
		return found, nil
	}
	return slot{}, ErrGone
}

// access reads or writes within one file.
type access func(d *device, b []byte, offset int64) (int, error)

func readDirect(d *device, b []byte, offset int64) (int, error) { return d.handle().ReadAt(b, offset) }
func readCached(d *device, b []byte, offset int64) (int, error) {
	return d.handle().readCached(b, offset)
}
func readIfCached(d *device, b []byte, offset int64) (int, error) {
	return d.handle().readIfCached(b, offset)
}

// transfer reads or writes a stretch of the log or of a file, slot by slot.
func (s *Store) transfer(b []byte, position int64, slotOf func(ordinal uint64) (slot, error), do access) (done int, err error) {
	for done < len(b) && err == nil {
		at := position + int64(done)
		var place slot
		if place, err = slotOf(uint64(at / s.segmentLen)); err != nil {
			break
		}
		n := int(min(int64(len(b)-done), s.segmentLen-at%s.segmentLen))
		n, err = do(place.device, b[done:done+n], place.offset()+at%s.segmentLen)
		done += n
	}
	return done, err
}

// Close releases the files. It does not sync, and reads that have not begun never end.
func (s *Store) Close() (err error) {
	s.reader.stop()
	for _, d := range s.devices {
		err = errors.Join(err, d.close())
	}
	return err
}
