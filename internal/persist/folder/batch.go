package folder

import "github.com/warmcached/warmcached/internal/disk"

// blockLen is the payload at which a block is closed. Damage costs a whole block.
const blockLen = 32 << 10

// Band is an item's place in the order of loading: band 0 comes first.
type Band uint8

// Bands is the number of bands.
const Bands = 64

// Batch gathers items in memory, by band, for [Items.Append]. Within a band they keep
// their order. The zero value is empty.
type Batch struct {
	bands  [Bands][]block
	spare  [][]byte // payloads to use again
	size   int
	writer disk.Writer
	packer packer
}

// block is a payload, and how many items or tombstones it holds.
type block struct {
	payload []byte
	count   int
}

// Add copies an item, whose value is in pieces, into the batch.
func (b *Batch) Add(band Band, it *Item, value [][]byte) {
	blocks := b.bands[band]
	if len(blocks) == 0 || len(blocks[len(blocks)-1].payload) >= blockLen {
		blocks = append(blocks, block{payload: b.emptyPayload()})
		b.bands[band] = blocks
	}
	last := &blocks[len(blocks)-1]
	before := len(last.payload)
	last.payload = appendItem(last.payload, it, value)
	last.count++
	b.size += len(last.payload) - before
}

// Size returns the bytes in the batch.
func (b *Batch) Size() int { return b.size }

// payloadRoom has room for a small item past blockLen.
const payloadRoom = blockLen + 5<<10

func (b *Batch) emptyPayload() []byte {
	if n := len(b.spare); n > 0 {
		payload := b.spare[n-1]
		b.spare = b.spare[:n-1]
		return payload
	}
	return make([]byte, 0, payloadRoom)
}

// reset keeps the payloads, but not one that has grown for a very large value.
func (b *Batch) reset() {
	const keepUpTo = 2 << 20
	room := 2*b.size + Bands*payloadRoom
	for _, payload := range b.spare {
		room -= cap(payload)
	}
	for band, blocks := range b.bands {
		for _, block := range blocks {
			if size := cap(block.payload); size <= min(room, keepUpTo) {
				b.spare, room = append(b.spare, block.payload[:0]), room-size
			}
		}
		clear(blocks)
		b.bands[band] = blocks[:0]
	}
	b.size = 0
}
