package disktest

import (
	"bytes"
	"math/rand/v2"

	"github.com/warmcached/warmcached/internal/disk"
)

// Loss is what a power cut does to all that was not synced.
type Loss int

// The kinds of loss.
const (
	LoseAll  Loss = iota // none of it reached the disk
	LoseNone             // all of it did, as after a kill
	Reorder              // each sector, size and name is any one of its versions
	Tear                 // the same, and some sectors are left half written
)

// Losses lists every kind.
var Losses = []Loss{LoseAll, LoseNone, Reorder, Tear}

func (l Loss) String() string { return [...]string{"LoseAll", "LoseNone", "Reorder", "Tear"}[l] }

// survivor returns the version of something that is on the disk after a power cut.
// The first version is the synced one.
func survivor[T any](loss Loss, random *rand.Rand, versions []T) T {
	switch loss {
	case LoseAll:
		return versions[0]
	case LoseNone:
		return versions[len(versions)-1]
	}
	return versions[random.IntN(len(versions))]
}

// survivingSector is survivor for a sector's contents, where nil is blank.
func survivingSector(loss Loss, random *rand.Rand, versions [][]byte) []byte {
	kept := survivor(loss, random, versions)
	if loss != Tear || len(versions) == 1 || random.IntN(4) != 0 {
		return kept
	}
	torn := make([]byte, disk.SectorSize)
	copy(torn, versions[0])
	latest := versions[len(versions)-1]
	copy(torn, latest[:random.IntN(len(latest)+1)])
	return torn
}

// Survivors returns a plain image of a file after a power cut, given its bytes at
// the last sync and now. The result is as long as current.
func Survivors(loss Loss, random *rand.Rand, synced, current []byte) []byte {
	image := make([]byte, len(current))
	copy(image, synced)
	for off := 0; off < len(image); off += disk.SectorSize {
		end := min(off+disk.SectorSize, len(image))
		if !bytes.Equal(image[off:end], current[off:end]) {
			copy(image[off:end], survivingSector(loss, random, [][]byte{image[off:end], current[off:end]}))
		}
	}
	return image
}
