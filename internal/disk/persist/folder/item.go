package folder

import (
	"encoding/binary"

	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// An item's flags keep the bits that they have in the cache file. These fill gaps.
const (
	hasExpiry      = 1 << 0
	hasClientFlags = 1 << 1
	onFlash        = 1 << 14

	keptFlags = slabs.ItemFetched | slabs.ItemActive | slabs.ItemMain | slabs.ItemTokenSent | slabs.ItemStale | slabs.ItemKeyBinary

	fixedLen     = 16 // key length, age, flags, last access and CAS
	maxHeaderLen = fixedLen + 4 + 4 + binary.MaxVarintLen32
)

func appendItem(dst []byte, it *transfer.Item, value [][]byte) []byte {
	flags, valueLen := uint16(it.Flags&keptFlags), 0
	for _, piece := range value {
		valueLen += len(piece)
	}
	if it.Expiry != 0 {
		flags |= hasExpiry
	}
	if it.ClientFlags != 0 {
		flags |= hasClientFlags
	}
	if it.OnFlash() {
		flags |= onFlash
	}
	dst = le.AppendUint16(append(dst, byte(len(it.Key)), byte(min(it.Age, 255))), flags)
	dst = le.AppendUint64(le.AppendUint32(dst, uint32(it.Accessed)), it.CAS)
	if it.Expiry != 0 {
		dst = le.AppendUint32(dst, uint32(it.Expiry))
	}
	if it.ClientFlags != 0 {
		dst = le.AppendUint32(dst, it.ClientFlags)
	}
	dst = append(binary.AppendUvarint(dst, uint64(valueLen)), it.Key...)
	for _, piece := range value {
		dst = append(dst, piece...)
	}
	return dst
}

// decodeItem fills in all but the hash, and returns what follows the item.
func decodeItem(b []byte, e *transfer.Entry) (rest []byte, ok bool) {
	if len(b) < fixedLen {
		return nil, false
	}
	keyLen, flags := int(b[0]), le.Uint16(b[2:])
	e.Age, e.Accessed, e.CAS = uint32(b[1]), mmapstore.Seconds(le.Uint32(b[4:])), le.Uint64(b[8:])
	e.Flags = slabs.Flags(flags) & keptFlags
	if flags&onFlash != 0 {
		e.Flags |= slabs.ItemOnFlash
	}
	b = b[fixedLen:]
	expiry, b := optionalField(b, flags&hasExpiry != 0)
	e.Expiry = mmapstore.Seconds(expiry)
	e.ClientFlags, b = optionalField(b, flags&hasClientFlags != 0)
	valueLen, n := binary.Uvarint(b)
	if n <= 0 || keyLen == 0 || keyLen > slabs.MaxKeyLength || n+keyLen > len(b) || valueLen > uint64(len(b)-n-keyLen) {
		return nil, false
	}
	b = b[n:]
	e.Key, e.Value = b[:keyLen], b[keyLen:keyLen+int(valueLen)]
	return b[keyLen+int(valueLen):], true
}

// optionalField returns no rest if the field is cut off.
func optionalField(b []byte, present bool) (field uint32, rest []byte) {
	switch {
	case !present:
		return 0, b
	case len(b) < 4:
		return 0, nil
	}
	return le.Uint32(b), b[4:]
}
