package tier

import (
	"encoding/binary"
	"slices"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/mmapstore"
)

// The cache file notes the flash files that it was last used with, so that tools can find
// them: one block, with each file's length (8), its path's length (2) and its path.
const (
	filesAt   = mmapstore.Offset(1024)
	filesRoom = 1024
	kindFiles = disk.Kind(1)
	fixedLen  = 10
)

// WriteFiles notes as many of the files as fit. No value depends on the note.
func WriteFiles(file *mmapstore.File, files []flash.File) {
	var payload []byte
	for _, f := range files {
		if disk.HeaderLen+len(payload)+fixedLen+len(f.Path) <= filesRoom {
			payload = binary.LittleEndian.AppendUint64(payload, uint64(f.KnownLength))
			payload = append(binary.LittleEndian.AppendUint16(payload, uint16(len(f.Path))), f.Path...)
		}
	}
	file.View(filesAt).Write(0, disk.AppendBlock(nil, kindFiles, 0, payload))
}

// ReadFiles returns the files that were noted, without their sizes.
func ReadFiles(file *mmapstore.File) (files []flash.File) {
	if file.Size() == 0 || file.Status().Length != 0 && file.Status().Length < mmapstore.PageSize {
		return nil
	}
	_, b, _ := disk.ParseBlock(file.View(filesAt).Bytes(0, filesRoom), 0) // A damaged note is none.
	for len(b) >= fixedLen {
		end := min(fixedLen+int(binary.LittleEndian.Uint16(b[8:])), len(b))
		files = append(files, flash.File{Path: string(b[fixedLen:end]), KnownLength: int64(binary.LittleEndian.Uint64(b))})
		b = b[end:]
	}
	return files
}

// WithKnownLengths returns files, each with the length that the cache file at path noted for it.
func WithKnownLengths(path string, files []flash.File) []flash.File {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: true})
	if err != nil { // There is none, or opening it in earnest will say what is wrong.
		return files
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	files = slices.Clone(files)
	for _, known := range ReadFiles(file) {
		if i := slices.IndexFunc(files, func(f flash.File) bool { return f.Path == known.Path }); i >= 0 {
			files[i].KnownLength = known.KnownLength
		}
	}
	return files
}
