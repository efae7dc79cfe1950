package crc32c

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"testing"
)

var standard = crc32.MakeTable(crc32.Castagnoli)

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(b) // It never fails.
	return b
}

func TestEveryLengthAndAlignmentMatchesTheStandardLibrary(t *testing.T) {
	data, sum := randomBytes(1<<20+64), uint32(0)
	lengths := []int{4096, 32<<10 - 1, 1 << 20}
	for n := range 1100 {
		lengths = append(lengths, n)
	}
	for _, n := range lengths {
		for start := range 64 {
			b := data[start:][:n]
			got, want := Update(sum, b), crc32.Update(sum, standard, b)
			if got != want {
				t.Fatalf("%d bytes from %d, after %#x: got %#x, want %#x", n, start, sum, got, want)
			}
			sum = want
		}
	}
}

func TestCopyWritesAllOfItsBytesAndNoOthers(t *testing.T) {
	defer func(own *crc32.Table) { table = own }(table)
	data, dst := randomBytes(8<<10), make([]byte, 1<<20) // So long a slice is on the heap, and starts a page.
	for _, table = range []*crc32.Table{table, standard} {
		for n := range 4300 {
			src := data[n%64:][:n]
			clear(dst[:len(data)])
			got, want := Copy(uint32(n), dst[64:], src), crc32.Update(uint32(n), standard, src)
			if got != want || !bytes.Equal(dst[:64+n+64], slices.Concat(make([]byte, 64), src, make([]byte, 64))) {
				t.Fatalf("%d bytes: got %#x, want %#x, or the copy differs", n, got, want)
			}
		}
	}
}

func TestCheckValue(t *testing.T) {
	if got := Checksum([]byte("123456789")); got != 0xe3069283 {
		t.Errorf("got %#x, want 0xe3069283", got)
	}
}

func TestOfUint64(t *testing.T) {
	defer func(own *crc32.Table) { table = own }(table)
	for _, table = range []*crc32.Table{table, standard} { // This processor's way, and the portable one.
		for b := range slices.Chunk(randomBytes(800), 8) {
			got, want := OfUint64(binary.LittleEndian.Uint64(b)), crc32.Checksum(b, standard)
			if got != want || Checksum(b) != want {
				t.Fatalf("%x: got %#x and %#x, want %#x", b, got, Checksum(b), want)
			}
		}
	}
}

func BenchmarkUpdate(b *testing.B) {
	for _, n := range []int{128, 300, 4 << 10, 200 << 10} {
		data := randomBytes(n)
		b.Run(fmt.Sprint("crc32c/", n), func(b *testing.B) {
			b.SetBytes(int64(n))
			for sum := uint32(0); b.Loop(); {
				sum = Update(sum, data)
			}
		})
		b.Run(fmt.Sprint("standard/", n), func(b *testing.B) {
			b.SetBytes(int64(n))
			for sum := uint32(0); b.Loop(); {
				sum = crc32.Update(sum, standard, data)
			}
		})
	}
}
