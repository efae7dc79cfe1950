package folder

import "github.com/klauspost/compress/s2"

// A block of items ends in a byte that says how the bytes before it are packed. A save
// waits for the disk, not for the CPU, so whatever compresses well is compressed.
const (
	packedPlain byte = iota
	packedS2
)

// maxCompressed is the longest payload that is compressed, which takes as much memory again.
const maxCompressed = 2 << 20

// packer packs and unpacks payloads. The zero value is ready.
type packer struct {
	buffer []byte
	pause  int // blocks to leave plain, after one that did not compress
}

// pack packs a payload in place.
func (p *packer) pack(payload []byte) []byte {
	const pause = 7
	if p.pause > 0 || len(payload) > maxCompressed {
		p.pause = max(p.pause-1, 0)
		return append(payload, packedPlain)
	}
	p.buffer = s2.Encode(p.buffer[:cap(p.buffer)], payload)
	if len(p.buffer) > len(payload)/8*7 {
		if len(payload) >= blockLen { // A short one says little about the rest.
			p.pause = pause
		}
		return append(payload, packedPlain)
	}
	return append(append(payload[:0], p.buffer...), packedS2)
}

// unpack returns bytes that hold until the next call.
func (p *packer) unpack(packed []byte) (payload []byte, ok bool) {
	if len(packed) == 0 {
		return nil, false
	}
	payload, packing := packed[:len(packed)-1], packed[len(packed)-1]
	if packing != packedS2 {
		return payload, packing == packedPlain
	}
	if n, err := s2.DecodedLen(payload); err != nil || n > maxCompressed {
		return nil, false
	}
	var err error
	p.buffer, err = s2.Decode(p.buffer[:cap(p.buffer)], payload)
	return p.buffer, err == nil
}
