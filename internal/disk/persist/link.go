package persist

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/edsrzf/mmap-go"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/mmapstore"
)

// A link is a small file beside the memory file, and is trusted no longer than that is. It
// names the save that goes with the memory. It also has a ring of the changed keys that are
// not in the journal yet, which outlasts a kill just as the changes themselves do.
const (
	linkSuffix = ".persist"
	linkMagic  = "warmcached-link1"

	appendedAt = 16
	coveredAt  = 24
	ownerAt    = 32
	pathAt     = 64
	loadAt     = ringAt - 16
	ringAt     = 8192
	ringSlots  = 1 << 16
	linkSize   = ringAt + 8*ringSlots
)

var le = binary.LittleEndian

// linkOwner is the run that wrote a link, as the manifest and the superblock know it.
type linkOwner struct {
	mmapstore.Label
	PID     uint32
	Started mmapstore.Seconds
}

// linkLoad is the save that a run set out to load. Until the run's first commit, nothing else
// shows that the memory lacks its items.
type linkLoad struct {
	RunID uint64          // in the save's manifest; zero if the run loaded nothing
	Epoch mmapstore.Epoch // of the memory
}

// Link is what an earlier run left beside the memory file. It is zero if there is none.
type Link struct {
	Path string // of the save

	owner       linkOwner
	load        linkLoad
	unjournaled []hash.Hash
	complete    bool // unjournaled lacks no key
}

// Label returns the label of the run that wrote the link.
func (l Link) Label() mmapstore.Label { return l.owner.Label }

// describes reports whether the link's run was the last to write the memory file.
func (l Link) describes(last cache.Run) bool {
	if last.Label != (mmapstore.Label{}) {
		return last.Label == l.owner.Label
	}
	return int(l.owner.PID) == last.PID && l.owner.Started == last.Started // Version 0.2.0 labels no memory file.
}

func linkPath(memoryFile string) string {
	if resolved, err := filepath.EvalSymlinks(memoryFile); err == nil {
		memoryFile = resolved
	}
	return memoryFile + linkSuffix
}

// ReadLink reads the link of a memory file.
func ReadLink(memoryFile string) (found Link) {
	if memoryFile == "" {
		return found
	}
	b, err := readLinkFile(linkPath(memoryFile))
	if err != nil || !bytes.HasPrefix(b, []byte(linkMagic)) {
		return found
	}
	_, _ = binary.Decode(b[ownerAt:], le, &found.owner) // It is long enough.
	_, _ = binary.Decode(b[loadAt:], le, &found.load)
	path, _, _ := bytes.Cut(b[pathAt:loadAt], []byte{0})
	covered, appended := le.Uint64(b[coveredAt:]), le.Uint64(b[appendedAt:])
	found.Path, found.complete = string(path), appended-covered < ringSlots
	for n := covered; found.complete && n != appended; n++ {
		found.unjournaled = append(found.unjournaled, hash.Hash(le.Uint64(b[slotAt(n):])))
	}
	return found
}

// readLinkFile returns the bytes of a link. It leaves out a ring that has no key to give, since
// reading that would be a twentieth of a start.
func readLinkFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || info.Size() != linkSize {
		return nil, cmp.Or(err, fs.ErrInvalid)
	}
	b := make([]byte, ringAt)
	if _, err := io.ReadFull(file, b); err != nil {
		return nil, err
	}
	if keys := le.Uint64(b[appendedAt:]) - le.Uint64(b[coveredAt:]); keys == 0 || keys >= ringSlots {
		return b, nil
	}
	b = append(b, make([]byte, linkSize-ringAt)...)
	_, err = io.ReadFull(file, b[ringAt:])
	return b, err
}

func slotAt(position uint64) int { return ringAt + 8*int(position%ringSlots) }

// RemoveLink removes the link of a memory file, if it has one.
func RemoveLink(memoryFile string) error {
	if err := os.Remove(linkPath(memoryFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// link is this run's link. A nil one does nothing. Calls must not overlap.
type link struct{ mem mmap.MMap }

func createLink(memoryFile, dir string, owner linkOwner, load linkLoad, unjournaled []hash.Hash) (*link, error) {
	b := make([]byte, linkSize) // Written whole, so that a full file system is no SIGBUS later.
	copy(b, linkMagic)
	_, _ = binary.Encode(b[ownerAt:pathAt], le, owner) // It fits.
	_, _ = binary.Encode(b[loadAt:ringAt], le, load)
	copy(b[pathAt:loadAt-1], dir)
	for _, h := range unjournaled { // Or a kill before this run's first commit would lose them.
		(&link{b}).append(h)
	}
	path := linkPath(memoryFile)
	draft := path + ".new"
	_ = os.Remove(draft) // Left by a kill, if it is there at all.
	file, err := os.OpenFile(draft, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, errors.Join(err, RemoveLink(memoryFile))
	}
	defer file.Close()
	disk.GiveToFolderOwner(file)
	_, err = file.Write(b)
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(draft), RemoveLink(memoryFile))
	}
	mem, err := mmap.Map(file, mmap.RDWR, 0)
	if err != nil {
		return nil, errors.Join(err, RemoveLink(memoryFile))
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

// markIncomplete says that keys are changing unnoted, until a later position is covered.
func (l *link) markIncomplete() {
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
