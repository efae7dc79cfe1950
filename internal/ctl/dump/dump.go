// Package dump is the stream that carries a cache's items to another file, another
// machine or another format version. It knows nothing of the cache file.
//
// The binary form is a header and then blocks, each compressed on its own:
//
//	| header | block | block | ...
//	           \ length, checksum, zstd frame /
//
// Unpacked and joined, the blocks are one record for each item and then an end
// record. Each block's checksum continues from the one before, so blocks cannot
// be dropped or swapped unnoticed. docs/contributing/formats.md has the offsets.
//
// The other form is JSON Lines. [NewReader] tells the two apart.
package dump

import (
	"bufio"
	"errors"
	"fmt"
	"io"
)

// Version is the version of the format that this package writes.
const Version = 1

// Limits of the format.
const (
	MaxKeyLen   = 250
	MaxValueLen = 1 << 30
)

// maxExpiry is in the year 5138. A later one is a date of today in milliseconds.
const maxExpiry = 100_000_000_000

// The ways in which a stream can be wrong.
var (
	ErrForeign = errors.New("not a warmcached dump")
	ErrNewer   = errors.New("written in a newer format")
	ErrCutOff  = errors.New("cut off")
	ErrDamaged = errors.New("damaged")
	// ErrBadInput is a line of JSON that is no item. People and scripts write those, so it is
	// a mistake, and not damage.
	ErrBadInput = errors.New("bad input")
)

var (
	errEmpty       = fmt.Errorf("%w at byte 0: it is empty", ErrCutOff)
	errNeitherForm = fmt.Errorf("%w: it starts with neither a dump's header nor a line of JSON", ErrForeign)
)

// Header describes the cache that the items come from. Zero is unknown.
type Header struct {
	// CreatedAt is the Unix time at which the items were current: for a cache that
	// is stopped, when it last served.
	CreatedAt    int64  `json:"created_at"`
	CacheBytes   int64  `json:"cache_bytes"`
	MaxItemBytes uint32 `json:"max_item_bytes"`
}

// Item is what a client can see of an item, but for its CAS value.
type Item struct {
	Key       []byte
	Value     []byte
	Flags     uint32 // the client's
	ExpiresAt int64  // Unix time, or zero for never
	Stale     bool   // invalidated, but still served to meta clients
	BinaryKey bool   // the key came in base64
}

func (it *Item) validate() error {
	switch {
	case len(it.Key) == 0 || len(it.Key) > MaxKeyLen:
		return fmt.Errorf("a key must have 1 to %d bytes, not %d", MaxKeyLen, len(it.Key))
	case len(it.Value) > MaxValueLen:
		return fmt.Errorf("a value cannot have %d bytes", len(it.Value))
	case it.ExpiresAt < 0:
		return errors.New("an expiry cannot be negative")
	case it.ExpiresAt > maxExpiry:
		return fmt.Errorf("an expiry is a Unix time in seconds, which %d cannot be", it.ExpiresAt)
	}
	return nil
}

// Writer writes a dump.
type Writer interface {
	Write(*Item) error
	// Close ends the dump, which until then reads as cut off. It does not close
	// the stream.
	Close() error
}

// Reader is a stream of items.
type Reader interface {
	Header() Header
	// Next returns an item that holds until the next call. It returns [io.EOF]
	// only once the stream has proved whole.
	Next() (*Item, error)
}

// NewReader reads the header of a dump in either form.
func NewReader(r io.Reader) (Reader, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	start, err := in.Peek(1)
	switch {
	case errors.Is(err, io.EOF):
		return nil, errEmpty
	case err != nil:
		return nil, err
	case start[0] == magic[0]:
		return newBinaryReader(in)
	}
	return newLineReader(in)
}

// Notices says what a reader has passed over so far.
func Notices(r Reader) []string {
	if lines, ok := r.(*lineReader); ok {
		return lines.decoder.notices()
	}
	return nil
}

// HasEnd reports whether a reader would notice that items are missing from its end.
// It would not for bare lines of JSON.
func HasEnd(r Reader) bool {
	lines, ok := r.(*lineReader)
	return !ok || lines.header != nil
}

// Each calls visit for every item that is left, and stops at the first error.
func Each(r Reader, visit func(*Item) error) error {
	for {
		it, err := r.Next()
		if err == io.EOF { //nolint:errorlint // A wrapped EOF is a lost connection, not the end.
			return nil
		}
		if err == nil {
			err = visit(it)
		}
		if err != nil {
			return err
		}
	}
}

func checkVersion(version uint32) error {
	if version > Version {
		return fmt.Errorf("%w (version %d; this program reads up to %d): upgrade warmctl", ErrNewer, version, Version)
	}
	return nil
}

func countMismatch(declared, found uint64) error {
	return fmt.Errorf("it should have %d items but has %d", declared, found)
}
