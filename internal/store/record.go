package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/warmcached/warmcached/internal/disk"
)

// StateDir returns the folder for what must outlast a reboot, or "" if the environment names none.
func StateDir() string {
	if dir, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":"); dir != "" {
		return dir
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "warmcached")
	}
	if dir := os.Getenv("HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, ".local", "state", "warmcached")
	}
	return ""
}

// The record's file has two copies, each the magic and a block. The first is written first.
const (
	recordMagic   = "warmcached-state"
	recordVersion = 1
	recordLen     = 2 * disk.PageSize
	kindRecord    = disk.Kind(1)
	maxRetired    = 256
)

// record is what a cache remembers of its saves across a reboot. It changes only when the place
// of the save does, so an ordinary start writes nothing.
type record struct {
	path    string   // of the save that the last run kept; empty if that had none
	cache   uint64   // the id in that save's label
	retired []uint64 // ids whose copies are outdated, wherever they turn up
}

// follow returns the record of a run that saves at a path, which may be empty, under an id.
func (r record) follow(path string, cache uint64) record {
	next := record{path, cache, r.retired}
	if path == "" {
		next.cache = 0
	}
	if r.cache != 0 && r.cache != next.cache {
		next.retired = append(slices.Clone(r.retired[max(len(r.retired)+1-maxRetired, 0):]), r.cache)
	}
	return next
}

func (r record) encode() []byte {
	payload := binary.LittleEndian.AppendUint64(nil, r.cache)
	payload = binary.LittleEndian.AppendUint16(payload, uint16(len(r.retired)))
	for _, id := range r.retired {
		payload = binary.LittleEndian.AppendUint64(payload, id)
	}
	b := make([]byte, 0, recordLen)
	b = disk.AppendBlock(append(b, recordMagic...), kindRecord, recordVersion, payload, []byte(r.path))
	return b[:recordLen]
}

func decodeRecord(b []byte) (r record, ok bool) {
	const fixedLen = 10
	block, ours := bytes.CutPrefix(b, []byte(recordMagic))
	kind, payload, err := disk.ParseBlock(block, recordVersion)
	if !ours || err != nil || kind != kindRecord || len(payload) < fixedLen {
		return r, false
	}
	r.cache, r.retired = binary.LittleEndian.Uint64(payload), make([]uint64, binary.LittleEndian.Uint16(payload[8:]))
	n, err := binary.Decode(payload[fixedLen:], binary.LittleEndian, r.retired)
	r.path = string(payload[fixedLen+n:])
	return r, err == nil
}

// recordFile is the file of one cache's record.
type recordFile struct {
	record
	fs      disk.FS
	file    string // empty if there is no state folder, or the cache has no name
	exists  bool
	damaged bool // so any save may be one that it had retired
}

func readRecord(system disk.FS, stateDir, name string) *recordFile {
	f := &recordFile{fs: system}
	if stateDir == "" || name == "" {
		return f
	}
	base := filepath.Base(name)
	f.file = filepath.Join(stateDir, fmt.Sprintf("%s-%016x.state", base[max(len(base)-64, 0):], xxh3.HashString(name)))
	file, err := system.Open(f.file, disk.ReadOnly)
	if err != nil {
		f.damaged = disk.IsFault(err)
		return f
	}
	defer file.Close()
	f.exists = true
	b := make([]byte, recordLen)
	for _, offset := range []int64{0, recordLen} {
		clear(b)
		_, err := file.ReadAt(b, offset)
		if r, ok := decodeRecord(b); ok {
			f.record, f.damaged = r, false
			break
		}
		// With no second copy, the first write was cut short, and nothing was answered after it.
		f.damaged = !errors.Is(err, io.EOF)
	}
	return f
}

var errNoStateDir = errors.New("none of STATE_DIRECTORY, XDG_STATE_HOME and HOME is set")

// update makes next the record, durably.
func (f *recordFile) update(next record) error {
	if !f.damaged && bytes.Equal(next.encode(), f.encode()) {
		return nil
	}
	return f.write(next)
}

func (f *recordFile) write(next record) error {
	if f.file == "" {
		return errNoStateDir
	}
	dir := filepath.Dir(f.file)
	if err := f.fs.MakeFolder(dir); err != nil {
		return err
	}
	file, err := f.fs.Open(f.file, disk.Create)
	if err != nil {
		return err
	}
	defer file.Close()
	for _, offset := range []int64{0, recordLen} { // One at a time, so that a power cut cannot tear both.
		if _, err := file.WriteAt(next.encode(), offset); err != nil {
			return err
		}
		if err := file.Sync(); err != nil {
			return err
		}
	}
	if err := f.fs.SyncFolder(dir); err != nil {
		return err
	}
	f.record, f.exists, f.damaged = next, true, false
	return nil
}
