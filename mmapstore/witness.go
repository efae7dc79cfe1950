package mmapstore

import (
	"encoding/binary"
	"os"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// When a volume is rolled back, so is every file on it, so only a note kept
// elsewhere can show that. Each user has one table of such notes in shared memory,
// which lasts as long as the boot. A note is a key that stands for a cache, and
// when its superblock was last written.
//
// A missing note proves nothing: a new container has none, and two caches can
// want the same slot. So every failure here is ignored.
const (
	noteSize     = 16
	witnessSlots = 256
)

// witnessPrefix is followed by the user's id.
var witnessPrefix = "/dev/shm/.warmcached-witness-"

// witness writes a file's note. A nil witness does nothing.
type witness struct{ table *os.File }

// witnessNotes is a table as it was read, or nil.
type witnessNotes []byte

func noteKey(r *record) uint64 { return r.Seed ^ r.Identity.Inode ^ r.Identity.BirthNanos }

func noteOffset(r *record) int64 { return int64(noteKey(r)%witnessSlots) * noteSize }

// openTable opens the table of the cache file's owner, if nobody else can have written it.
func openTable(cache *os.File, flags int) *os.File {
	var owner, found unix.Stat_t
	if inMemory(cache) || unix.Fstat(int(cache.Fd()), &owner) != nil {
		return nil
	}
	if int(owner.Uid) != os.Geteuid() {
		flags &^= os.O_CREATE // It would have the wrong owner.
	}
	table, err := os.OpenFile(witnessPrefix+strconv.Itoa(int(owner.Uid)), flags|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return nil
	}
	err = unix.Fstat(int(table.Fd()), &found)
	if err != nil || found.Uid != owner.Uid || found.Nlink != 1 || found.Mode != unix.S_IFREG|0o600 {
		_ = table.Close()
		return nil
	}
	return table
}

func openWitness(cache *os.File) *witness {
	table := openTable(cache, os.O_WRONLY|os.O_CREATE)
	if table == nil {
		return nil
	}
	return &witness{table}
}

// setTime gives a record that is about to be written a time later than its last.
func (w *witness) setTime(r *record) {
	if w != nil {
		r.WrittenAt = max(r.WrittenAt+1, time.Now().UnixNano())
	}
}

func (w *witness) note(r *record) {
	if w != nil {
		note := binary.LittleEndian.AppendUint64(make([]byte, 0, noteSize), noteKey(r))
		_, _ = w.table.WriteAt(binary.LittleEndian.AppendUint64(note, uint64(r.WrittenAt)), noteOffset(r))
	}
}

func (w *witness) close() {
	if w != nil {
		_ = w.table.Close()
	}
}

func readWitness(cache *os.File) witnessNotes {
	table := openTable(cache, os.O_RDONLY)
	if table == nil {
		return nil
	}
	defer table.Close()
	notes := make(witnessNotes, witnessSlots*noteSize)
	_, _ = table.ReadAt(notes, 0) // What lies past its end stays zero.
	return notes
}

// showRollback reports whether a later superblock than r was written to this very file.
func (notes witnessNotes) showRollback(cache *os.File, r *record) bool {
	if notes == nil || r.WrittenAt == 0 || r.Identity != identify(cache) {
		return false
	}
	note := notes[noteOffset(r):]
	noted := int64(binary.LittleEndian.Uint64(note[8:]))
	if binary.LittleEndian.Uint64(note) != noteKey(r) || noted <= r.WrittenAt {
		return false
	}
	// A closed backup that was copied back on purpose is accepted. Copying sets the
	// time of the last change, where a rollback brings back the old one.
	var st unix.Stat_t
	return r.State == stateOpen || unix.Fstat(int(cache.Fd()), &st) == nil && st.Ctim.Nano() < noted-int64(timestampLag)
}

// timestampLag is how far a file's times can trail the clock: a tick of the kernel's, at 100 Hz.
const timestampLag = 10 * time.Millisecond
