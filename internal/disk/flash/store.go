package flash

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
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
	ErrFull = errors.New("no slot is free")
	ErrGone = errors.New("its segment has been reclaimed")
)

// Counters count what a store has done since it was opened.
type Counters struct {
	SegmentsOpened, SegmentsDisplaced     atomic.Int64 // the latter by the folder's files
	RecordsWritten, BytesWritten          atomic.Int64
	RecordsRead, BytesRead                atomic.Int64
	WriteErrors, ReadErrors, BadChecksums atomic.Int64
	SyncErrors, ReadsAbandoned            atomic.Int64
}

// Store is a log of records in some files. It is safe for concurrent use.
type Store struct {
	Counters Counters

	options    Options
	devices    []*device
	home       *device // has the folder's manifest
	segmentLen int64
	slots      slotMap
	reader     reader

	writing sync.Mutex
	head    int64 // of the log; zero until this run has written
}

// Open opens or creates the files, in constant time unless one has to be made smaller. A
// file that is foreign, newer or in use is an error, and then none is changed. One that
// its disk fails is left out, so the store can have no room at all.
func Open(options Options) (*Store, error) {
	s := &Store{options: options.withDefaults()}
	for _, file := range options.Files {
		d, err := openDevice(file, s.options, &s.Counters.SyncErrors)
		switch {
		case err == nil:
			s.devices = append(s.devices, d)
		case IsDiskFault(err) && !options.ReadOnly:
			s.options.Log.Error("running without a flash file, since its disk fails: remove the file before it is used again", "error", describe(file.Path, err))
		default:
			return nil, errors.Join(describe(file.Path, err), s.Close())
		}
	}
	for _, d := range s.devices {
		s.segmentLen = cmp.Or(s.segmentLen, d.SegmentLen)
	}
	s.segmentLen = cmp.Or(s.segmentLen, segmentLenFor(options.Files, s.options.SegmentLen))
	s.devices = slices.DeleteFunc(s.devices, func(d *device) bool { return !s.prepare(d) })
	s.slots.load(s.devices)
	s.chooseHome()
	s.reader.init(s)
	return s, nil
}

// prepare reports whether a file can be used. If not, it closes it.
func (s *Store) prepare(d *device) bool {
	log := s.options.Log
	if d.damaged || d.size < d.length() && d.SegmentLen != 0 {
		log.Warn("the flash file is damaged or cut short, which costs the items that were there", "file", d.Path)
	}
	if d.SegmentLen != 0 && d.SegmentLen != s.segmentLen {
		log.Warn("the flash file was made apart from the others, so its items are lost", "file", d.Path)
	}
	if !d.readOnly {
		if err := d.conform(s.options, s.segmentLen); err != nil {
			log.Error("cannot prepare the flash file, so it takes no new values", "error", describe(d.Path, err))
			d.readOnly = true
		}
	} else if !s.options.ReadOnly {
		log.Error("the flash file is on a read-only disk, so it takes no new values", "file", d.Path)
	}
	if d.SegmentLen != s.segmentLen {
		_ = d.close() // It has nothing.
	}
	return d.SegmentLen == s.segmentLen
}

// Check returns the error with which Open would refuse the files, were none in use.
// It changes none, but creates an empty one for each that is missing.
func Check(options Options) error {
	options = options.withDefaults()
	for _, file := range options.Files {
		handle, err := options.FS.Open(file.Path, disk.Direct|disk.Create)
		if errors.Is(err, fs.ErrNotExist) {
			_, err = openDevice(file, options, new(atomic.Int64)) // For its message.
		} else if err == nil {
			_, err = identify(handle, file.KnownLength)
			err = errors.Join(err, handle.Close())
		}
		if err != nil && !IsDiskFault(err) {
			return describe(file.Path, err)
		}
	}
	return nil
}

// Files returns the files that are in use, with their present sizes and lengths.
func (s *Store) Files() (files []File) {
	for _, d := range s.devices {
		files = append(files, File{d.Path, d.Slots * d.SegmentLen, d.length()})
	}
	return files
}

// SegmentLen returns the length of a segment.
func (s *Store) SegmentLen() int64 { return s.segmentLen }

// Usage counts the slots.
func (s *Store) Usage() Usage { return s.slots.usage() }

// Segments returns the segments, oldest first. The first sealed of them take no more writes.
func (s *Store) Segments() (segments []Segment, sealed int) { return s.slots.list(s.devices) }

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

// Write appends a batch to the log, if that leaves spare slots free. Once it has returned,
// the records outlast a kill.
func (s *Store) Write(b *Batch, spare int) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	length := int64(disk.AlignUp(b.Size(), disk.PageSize))
	start := s.placeFor(length)
	added, ok := s.slots.beginWrite(start/s.segmentLen, (start+length-1)/s.segmentLen, spare)
	if !ok {
		return ErrFull
	}
	defer s.slots.endWrite()
	s.head = start + length // Even a write that fails uses its positions up.
	s.Counters.SegmentsOpened.Add(int64(added))
	err := s.writeTables()
	if err == nil {
		_, err = s.transfer(b.seal(start), start, s.logSlot, writeDirect)
	}
	if err != nil {
		s.Counters.WriteErrors.Add(1)
		return err
	}
	s.Counters.RecordsWritten.Add(int64(b.Len()))
	s.Counters.BytesWritten.Add(length)
	return nil
}

// placeFor returns where the log goes on. Each run starts at a random place in its 2^53
// bytes, since no file can be trusted to remember which positions have been used.
func (s *Store) placeFor(length int64) int64 {
	for start := s.head; ; start = (1 + rand.Int64N(logLen/s.segmentLen-1)) * s.segmentLen {
		firstNew := (start + s.segmentLen - 1) / s.segmentLen
		if start != 0 && start+length <= logLen && s.slots.count(firstNew, (start+length-1)/s.segmentLen) == 0 {
			return start
		}
	}
}

func (s *Store) logSlot(number uint64) (slot, error) {
	if found, ok := s.slots.segment(int64(number)); ok {
		return found, nil
	}
	return slot{}, ErrGone
}

func (s *Store) writeTables() (err error) {
	for _, d := range s.devices {
		if !d.readOnly {
			err = errors.Join(err, d.table.write())
		}
	}
	return err
}

// access reads or writes within one file.
type access func(d *device, b []byte, offset int64) (int, error)

func writeDirect(d *device, b []byte, offset int64) (int, error) { return d.direct.WriteAt(b, offset) }
func readDirect(d *device, b []byte, offset int64) (int, error)  { return d.direct.ReadAt(b, offset) }
func readCached(d *device, b []byte, offset int64) (int, error)  { return d.cached.ReadAt(b, offset) }

func readWithoutWaiting(d *device, b []byte, offset int64) (int, error) {
	if file, ok := d.cached.(disk.CacheReader); ok && file.ReadCached(b, offset) {
		return len(b), nil
	}
	return 0, io.ErrNoProgress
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

// Sync makes all that has been written outlast a power cut.
func (s *Store) Sync() (err error) {
	for _, d := range s.devices {
		if !d.readOnly {
			err = errors.Join(err, d.table.sync())
		}
	}
	return err
}

// Close releases the files. It does not sync, and reads that have not begun never end.
func (s *Store) Close() (err error) {
	s.reader.stop()
	for _, d := range s.devices {
		err = errors.Join(err, d.close())
	}
	return err
}
