// Package wire builds the benchmark's requests and checks the answers to them
// byte for byte. It knows no socket, and allocates nothing per command.
//
// An item is named by a number. Its key and value both follow from that number,
// so any answer can be checked without remembering what was stored.
package wire

import (
	"encoding/binary"
	"math/rand/v2"
)

const (
	// KeyBytes is the length of every key: "key:" and 16 decimal digits.
	KeyBytes = 20
	// MaxValueBytes is the longest value that an Op can carry.
	MaxValueBytes = 2 << 20

	// A value is a window into one random text, starting at one of this many
	// places: enough to expose a mix-up, few enough to stay in the CPU's cache.
	valueStarts = 1 << 14
)

// ID names an item.
type ID uint64

// MaxID is the highest ID that fits in a key.
const MaxID ID = 1e16 - 1

// Hash scatters the ID over 64 bits, with the SplitMix64 function.
func (id ID) Hash() uint64 {
	h := uint64(id) + 0x9e3779b97f4a7c15
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}

// Value returns the item's value of a given length. The caller must not change it.
func (id ID) Value(bytes int) []byte { return valueText[id.Hash()>>32%valueStarts:][:bytes] }

// IDOf returns the item that a key names.
func IDOf(key []byte) (id ID) {
	for _, digit := range key[len("key:"):] {
		id = 10*id + ID(digit-'0')
	}
	return id
}

// Sizes is an inclusive range of value lengths, in bytes.
type Sizes struct{ Min, Max int }

// Fixed gives every value the same length.
func Fixed(bytes int) Sizes { return Sizes{bytes, bytes} }

// Of returns the length of an item's value: uniform over the range, and always
// the same for one item.
func (s Sizes) Of(id ID) int {
	if s.Min == s.Max {
		return s.Min
	}
	return s.Min + int(id.Hash()%uint64(s.Max-s.Min+1))
}

// Op is one get, set or delete.
type Op struct {
	ID          ID
	Set, Delete bool
	// Missed is set by the answer: a get or a delete found nothing, or a set found no memory.
	Missed bool

	key   [KeyBytes]byte
	value []byte
}

func (op *Op) init(id ID, valueBytes int, set bool) {
	op.ID, op.Set, op.Delete, op.Missed = id, set, false, false
	op.value = id.Value(valueBytes)

	high, low := uint32(id/1e8), uint32(id%1e8)
	copy(op.key[:], "key:")
	binary.BigEndian.PutUint32(op.key[4:], fourDigits[high/1e4])
	binary.BigEndian.PutUint32(op.key[8:], fourDigits[high%1e4])
	binary.BigEndian.PutUint32(op.key[12:], fourDigits[low/1e4])
	binary.BigEndian.PutUint32(op.key[16:], fourDigits[low%1e4])
}

// fourDigits holds each number below 10,000 as four ASCII digits.
var fourDigits = func() (table [1e4]uint32) {
	for n := range uint32(len(table)) {
		table[n] = 0x30303030 | n/1000<<24 | n/100%10<<16 | n/10%10<<8 | n%10
	}
	return table
}()

var valueText = func() []byte {
	random := rand.New(rand.NewPCG(1, 1))
	text := make([]byte, valueStarts+MaxValueBytes)
	for i := range text {
		text[i] = byte('!' + random.IntN('~'-'!'+1))
	}
	return text
}()
