package folder

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/mmapstore"
)

// Version is the version of the format that this package writes.
const Version = 1

// The magic and the version keep their places in every version of the format.
const (
	magic     = "warmcached-saved"
	versionAt = len(magic)
	blockAt   = versionAt + 4
)

// shortestManifest is the length of the payload that version 0.2.0 writes.
const shortestManifest = 180

// The kinds of block.
const (
	kindManifest disk.Kind = iota + 1
	kindItems
	kindTombstones
	kindIndex
	kindJournal
	kindNotes
	kindJournalEnd
)

var le = binary.LittleEndian

// State says whether a folder's items may be loaded, and if not, why.
type State uint32

// The states. Only the first two are [State.Current].
const (
	Saved        State = iota + 1 // nothing has changed since a clean stop
	Checkpointed                  // the journal names every key that has changed
	Serving                       // a server took changes and kept no journal
	HandedOver                    // a server left the cache to a successor
	Flushed                       // flush_all emptied the cache
	Failed                        // the journal could not be kept up
	Bypassed                      // a later run did not use this folder
)

// Current reports whether the items are safe to load.
func (s State) Current() bool { return s == Saved || s == Checkpointed }

func (s State) String() string {
	names := [...]string{"empty", "saved", "checkpointed", "serving", "handed_over", "flushed", "failed", "bypassed"}
	if int(s) >= len(names) {
		return "unknown"
	}
	return names[s]
}

// Manifest is the root of a folder. Writing it is what commits everything else.
// It is stored field by field, in this order.
type Manifest struct {
	Sequence uint64 // rises with every commit
	mmapstore.Label

	CacheSize   int64
	MaxValueLen uint32

	Seed       uint64 // of the key hash
	CASCeiling uint64
	Clock      mmapstore.Seconds // these three are cache time, as in the superblock
	Skew       mmapstore.Seconds
	FlushAt    mmapstore.Seconds
	Served     mmapstore.Seconds // by the wall clock
	State      State
	Epoch      mmapstore.Epoch // of the memory file, when its items were those in the folder
	Loading    bool            // the last server had not finished loading
	Partial    bool            // the items are only a part of the cache

	Items   Head
	Journal JournalHead
	Learned uint64 // by the eviction policy

	// Version 0.2.0 stores none of the fields below, and they then read as zero.

	PeriodID uint32          // of the latest --max-stale period, as in the cache file
	Period   maxstale.Period // that period

	// These two belong to the items file, and a new base starts without them.
	Pending  maxstale.Period // that the items' expiries lack; no item is added while there is one
	Prefixes PrefixLengths   // of the prefixes among the tombstones and in the journal
}

// storedManifest is a manifest as its block has it. Version 0.2.0 would load items without regard
// to Pending and Prefixes. So while either is set, the fields that it reads say that there are no
// items, and the true values follow.
type storedManifest struct {
	Manifest
	HiddenState   State
	HiddenItemsID uint64
}

func (m Manifest) stored() storedManifest {
	s := storedManifest{Manifest: m}
	if m.Pending != (maxstale.Period{}) || m.Prefixes != (PrefixLengths{}) {
		s.HiddenState, s.HiddenItemsID, s.State, s.Items.ID = m.State, m.Items.ID, Serving, 0
	}
	return s
}

func (s storedManifest) manifest() Manifest {
	if s.HiddenState != 0 {
		s.State, s.Items.ID = s.HiddenState, s.HiddenItemsID
	}
	return s.Manifest
}

// ServedAt returns when the items were last known to be up to date.
func (m Manifest) ServedAt() time.Time { return time.Unix(int64(m.Served), 0) }

func (m *Manifest) encode() []byte {
	payload, err := binary.Append(nil, le, m.stored())
	if err != nil {
		panic(err) // Only if a field has no fixed size.
	}
	page := disk.Buffer(disk.PageSize)
	disk.AppendBlock(le.AppendUint32(append(page[:0], magic...), Version), kindManifest, Version, payload)
	return page
}

// manifestCopy is what one of the two pages turned out to hold.
type manifestCopy struct {
	Manifest
	version uint32
	blank   bool // never written, or torn before the end of its magic
	ours    bool
	intact  bool
}

func decodeManifest(page []byte) (c manifestCopy) {
	c.blank = bytes.HasPrefix([]byte(magic), bytes.TrimRight(page[:notesAt], "\x00"))
	c.ours = bytes.HasPrefix(page, []byte(magic))
	if !c.ours {
		return c
	}
	c.version = le.Uint32(page[versionAt:])
	kind, payload, err := disk.ParseBlock(page[blockAt:], Version)
	if err == nil && kind == kindManifest && c.version == Version && len(payload) >= shortestManifest {
		var stored storedManifest
		_, err = binary.Decode(slices.Concat(payload, make([]byte, binary.Size(stored))), le, &stored)
		c.Manifest, c.intact = stored.manifest(), err == nil
	}
	return c
}

// checkVersion tells a newer manifest from one whose version field is damaged.
func checkVersion(page []byte, c, other manifestCopy) error {
	if c.version <= Version {
		return nil
	}
	_, _, err := disk.ParseBlock(page[blockAt:], uint64(c.version))
	if err != nil && other.version != c.version {
		return nil // It is damage, which the caller deals with.
	}
	return fmt.Errorf("%w (version %d; this program reads up to %d): upgrade, or use another folder", ErrNewer, c.version, Version)
}
