package persist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/edsrzf/mmap-go"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
)

// A link is a small file beside the memory file, and is trusted no longer than that
// is. It says which folder the memory goes with. It also has a ring of the changed
// keys that the folder has yet to hear of, which outlasts a kill just as the changes
// themselves do.
const (
	linkSuffix = ".persist"
	linkMagic  = "warmcached-link1"

	appendedAt = 16
	coveredAt  = 24
	ownerAt    = 32
	pathAt     = 64
	ringAt     = 8192
	ringSlots  = 1 << 16
	linkSize   = ringAt + 8*ringSlots
)

var le = binary.LittleEndian

// linkOwner is the run that wrote a link, as the manifest and the superblock know it.
type linkOwner struct {
	Folder, Run, RunID uint64
	PID                uint32
	Started            mmapstore.Seconds
}

// foundLink is what an earlier run left.
type foundLink struct {
	linkOwner
	dir      string
	unheard  []hash.Hash
	complete bool // unheard lacks no key
}

func linkPath(memoryFile string) string {
	if resolved, err := filepath.EvalSymlinks(memoryFile); err == nil {
		memoryFile = resolved
	}
	return memoryFile + linkSuffix
}

// readLink returns the zero value if there is no link.
func readLink(memoryFile string) (found foundLink) {
	if memoryFile == "" {
		return found
	}
	b, err := os.ReadFile(linkPath(memoryFile))
	if err != nil || len(b) != linkSize || !bytes.HasPrefix(b, []byte(linkMagic)) {
		return found
	}
	_, _ = binary.Decode(b[ownerAt:], le, &found.linkOwner) // It is long enough.
	dir, _, _ := bytes.Cut(b[pathAt:ringAt], []byte{0})
	covered, appended := le.Uint64(b[coveredAt:]), le.Uint64(b[appendedAt:])
	found.dir, found.complete = string(dir), appended-covered < ringSlots
	for n := covered; found.complete && n != appended; n++ {
		found.unheard = append(found.unheard, hash.Hash(le.Uint64(b[slotAt(n):])))
	}
	return found
}

func slotAt(position uint64) int { return ringAt + 8*int(position%ringSlots) }

func removeLink(memoryFile string) error {
	if err := os.Remove(linkPath(memoryFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// link is this run's link. A nil one does nothing. Calls must not overlap.
type link struct{ mem mmap.MMap }

func createLink(memoryFile, dir string, owner linkOwner) (*link, error) {
	b := make([]byte, linkSize) // Written whole, so that a full file system is no SIGBUS later.
	copy(b, linkMagic)
	_, _ = binary.Encode(b[ownerAt:pathAt], le, owner) // It fits.
	copy(b[pathAt:ringAt-1], dir)
	path := linkPath(memoryFile)
	draft := path + ".new"
	_ = os.Remove(draft) // Left by a kill, if it is there at all.
	file, err := os.OpenFile(draft, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, errors.Join(err, removeLink(memoryFile))
	}
	defer file.Close()
	_, err = file.Write(b)
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(draft), removeLink(memoryFile))
	}
	mem, err := mmap.Map(file, mmap.RDWR, 0)
	if err != nil {
		return nil, errors.Join(err, removeLink(memoryFile))
	}
	return &link{mem}, nil
}

func (l *link) position() uint64 {
	if l == nil {
		return 0
	}
	return le.Uint64(l.mem[appendedAt:])
}

// append must precede the change. A kill in the middle of it leaves at worst a key too many.
func (l *link) append(h hash.Hash) {
	if l != nil {
		n := l.position()
		le.PutUint64(l.mem[slotAt(n):], uint64(h))
		le.PutUint64(l.mem[appendedAt:], n+1)
	}
}

// cover says that the folder knows of all that was appended before a position.
func (l *link) cover(position uint64) {
	if l != nil {
		le.PutUint64(l.mem[coveredAt:], position)
	}
}

// giveUp says that keys are changing unnoted, until a later position is covered.
func (l *link) giveUp() {
	if l != nil {
		le.PutUint64(l.mem[appendedAt:], l.position()+ringSlots)
	}
}

func (l *link) close() error {
	if l == nil {
		return nil
	}
	return l.mem.Unmap()
}
