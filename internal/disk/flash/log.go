package flash

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
)

// logWriter is the state of the log's one writer.
type logWriter struct {
	mu       sync.Mutex
	head     int64              // the next position; zero to begin a new segment
	unsynced map[*device]uint64 // the ordinal of the first segment written since the last [Store.Sync]
}

// Write appends a batch to the log, if that leaves spare slots free. If a device fails or
// stalls, the batch goes to the others. Once Write has returned, the records outlast a kill.
func (s *Store) Write(b *Batch, spare int) error {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	err := ErrNotWritable
	for range s.devices {
		if !slices.ContainsFunc(s.devices, (*device).writable) {
			break
		}
		err = s.writeOnce(b, spare)
		if err == nil || errors.Is(err, ErrFull) {
			break
		}
		s.log.head = 0
	}
	return err
}

func (s *Store) writeOnce(b *Batch, spare int) error {
	length := int64(disk.AlignUp(b.Size(), disk.PageSize))
	start := s.nextPosition(length)
	segments, added, ok := s.slots.beginWrite(start/s.segmentLen, (start+length-1)/s.segmentLen, spare)
	if !ok {
		return ErrFull
	}
	defer s.slots.endWrite()
	s.log.head = start + length
	s.Counters.SegmentsOpened.Add(int64(added))
	pages, offset := b.seal(start), start%s.segmentLen
	for _, segment := range segments {
		n := min(int64(len(pages)), s.segmentLen-offset)
		if err := s.writeSegment(segment, pages[:n], offset); err != nil {
			b.replaceBuffer() // A stalled write goes on reading the old one.
			return describe(segment.device.Path, err)
		}
		pages, offset = pages[n:], 0
	}
	s.Counters.RecordsWritten.Add(int64(b.Len()))
	s.Counters.BytesWritten.Add(length)
	return nil
}

// writeSegment writes the table first, so that a kill after the write finds the segment's slot.
func (s *Store) writeSegment(segment placedSegment, pages []byte, offset int64) error {
	d, f := segment.device, segment.file()
	if _, ok := s.log.unsynced[d]; !ok {
		s.log.unsynced[d] = segment.ordinal
	}
	const slowestRate = 10 << 20 // bytes a second
	timeout := s.writeTimeout() + time.Duration(len(pages))*time.Second/slowestRate
	return d.run(timeout, func() error {
		if err := f.table.write(); err != nil {
			return err
		}
		_, err := f.handle.WriteAt(pages, segment.offset()+offset)
		return err
	})
}

func (s *Store) writeTimeout() time.Duration {
	if len(s.devices) > 1 {
		return shortTimeout
	}
	return longTimeout
}

// nextPosition returns where the log goes on. Each run starts at a random place in its 2^53
// bytes, since no file can be trusted to remember which positions have been used. So does
// a write whose open segment is gone, or on a device that takes no writes.
func (s *Store) nextPosition(length int64) int64 {
	start := s.log.head
	if start%s.segmentLen != 0 {
		open, ok := s.slots.segment(start / s.segmentLen)
		if !ok || !open.device.writable() {
			start = 0
		}
	}
	for ; ; start = (1 + rand.Int64N(logLen/s.segmentLen-1)) * s.segmentLen {
		firstNew := (start + s.segmentLen - 1) / s.segmentLen
		if start != 0 && start+length <= logLen && s.slots.count(firstNew, (start+length-1)/s.segmentLen) == 0 {
			return start
		}
	}
}

// Sync makes the log's records outlast a power cut, as far as their disks allow. A device
// that fails gives up the segments that were written to it since the last Sync, and one
// that is stalled is left out. Neither is an error: a pointer to a record that is lost fails
// its checksum, so a save may hold one.
func (s *Store) Sync() {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	for _, d := range s.devices {
		from, written := s.log.unsynced[d]
		err := d.err()
		if errors.Is(err, errStalled) || err != nil && !written {
			continue
		}
		err = d.run(longTimeout, d.file.Load().table.sync)
		if errors.Is(err, errStalled) {
			continue
		}
		if err != nil && written {
			s.dropUnsynced(d, from)
		}
		delete(s.log.unsynced, d)
	}
}

func (s *Store) dropUnsynced(d *device, from uint64) {
	dropped := s.slots.dropSegments(d, from)
	s.Counters.SegmentsDropped.Add(int64(dropped))
	s.options.Log.Warn("a sync of the flash file failed, so the values written since the last one are lost", "file", d.Path, "mb", int64(dropped)*s.segmentLen>>20)
}
