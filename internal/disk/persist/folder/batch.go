package folder

import (
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk"
)

// blockLen is the payload at which a block is closed. Damage costs a whole block.
const blockLen = 32 << 10

// Band is an item's place in the order of loading: band 0 comes first.
type Band uint8

// Bands is the number of bands.
const Bands = 64

// Batch gathers items in memory, by band, for [Items.Append]. Within a band they keep
// their order. The zero value is empty. It uses its memory again, and so makes no garbage.
type Batch struct {
	bands  [Bands][]block
	spare  [][]byte // payloads of shared blocks
	large  []byte   // those of the blocks that have one large item each
	size   int
	writer disk.Writer
	packer packer
}

// block is a payload, and how many items it holds.
type block struct {
	payload []byte
	count   int
	shared  bool
}

const (
	// largeLen is the longest item that shares a block.
	largeLen = 8 << 10
	// keptLen is the most memory for large items that outlasts a batch.
	keptLen = 32 << 20
)

// Add copies an item, whose value is in pieces, into the batch.
func (b *Batch) Add(band Band, it *transfer.Item, value [][]byte) {
	room := maxHeaderLen + len(it.Key) + 1 // Packing adds a byte.
	for _, piece := range value {
		room += len(piece)
	}
	blocks := b.bands[band]
	switch n := len(blocks); {
	case room > largeLen:
		b.bands[band] = append(blocks, block{payload: b.largePayload(room)})
	case n == 0 || !blocks[n-1].shared || len(blocks[n-1].payload) >= blockLen:
		b.bands[band] = append(blocks, block{payload: b.sharedPayload(), shared: true})
		if n > 0 && !blocks[n-1].shared { // The one before the large item stays part empty.
			b.size += blockLen
		}
	}
	last := &b.bands[band][len(b.bands[band])-1]
	last.payload = appendItem(last.payload, it, value)
	last.count++
	b.size += room
}

// Size returns about the bytes in the batch.
func (b *Batch) Size() int { return b.size }

func (b *Batch) sharedPayload() []byte {
	if n := len(b.spare); n > 0 {
		payload := b.spare[n-1]
		b.spare = b.spare[:n-1]
		return payload
	}
	return make([]byte, 0, blockLen+largeLen)
}

func (b *Batch) largePayload(room int) []byte {
	if len(b.large)+room > cap(b.large) { // The blocks so far keep the old memory alive.
		b.large = make([]byte, 0, cap(b.large)+max(room, min(cap(b.large), 1<<20)))
	}
	start := len(b.large)
	b.large = b.large[:start+room]
	return b.large[start : start : start+room]
}

func (b *Batch) reset() {
	for band, blocks := range b.bands {
		for _, block := range blocks {
			if block.shared {
				b.spare = append(b.spare, block.payload[:0])
			}
		}
		clear(blocks)
		b.bands[band] = blocks[:0]
	}
	b.size, b.large = 0, b.large[:0]
	if cap(b.large) > keptLen {
		b.large, b.writer = nil, disk.Writer{}
	}
}
