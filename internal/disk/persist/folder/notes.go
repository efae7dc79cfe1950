package folder

import (
	"strings"

	"github.com/warmcached/warmcached/internal/disk"
)

// notesAt is the place of the notes in each copy of the manifest. Version 0.2.0 neither
// reads nor keeps them.
const notesAt = 512

// Notes say where the other parts of a saved cache are. No item depends on them. All paths
// are absolute.
type Notes struct {
	Path       string   // of the folder itself; any other means that it was moved or copied
	MemoryFile string   // of the last run, even if that ran without the file
	Listener   string   // that the last server was named after; empty for the library
	SavedAt    string   // where the cache is saved instead, if this save is outdated
	FlashFiles []string // that the items may point into
}

// encode fills the rest of a manifest's page, unless the notes do not fit there.
func (n *Notes) encode(page []byte, sequence uint64) {
	payload := strings.Join(append([]string{n.Path, n.MemoryFile, n.Listener, n.SavedAt}, n.FlashFiles...), "\x00")
	if notesAt+disk.HeaderLen+len(payload) <= len(page) {
		disk.AppendBlock(page[notesAt:notesAt], kindNotes, sequence, []byte(payload))
	}
}

// decodeNotes reports false if a manifest's page has none that are intact.
func decodeNotes(page []byte, sequence uint64) (Notes, bool) {
	kind, payload, err := disk.ParseBlock(page[notesAt:], sequence)
	fields := strings.Split(string(payload), "\x00")
	if err != nil || kind != kindNotes || len(fields) < 4 {
		return Notes{}, false
	}
	return Notes{fields[0], fields[1], fields[2], fields[3], fields[4:]}, true
}

// Notes returns the notes that were read or last set.
func (f *Folder) Notes() Notes { return f.notes }

// SetNotes changes the notes, from the next commit on.
func (f *Folder) SetNotes(notes Notes) {
	notes.Path = f.path
	f.notes = notes
}
