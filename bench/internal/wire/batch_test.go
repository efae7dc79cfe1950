package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"testing"
)

const key7, key8, key9 = "key:0000000000000007", "key:0000000000000008", "key:0000000000000009"

func value(id ID) string {
	var op Op
	op.init(id, 5, false)
	return string(op.value)
}

// pipelined is a set of item 7, a get of 8 and a get of 9.
func pipelined() *Batch {
	b := new(Batch)
	b.Set(7, 5)
	b.Get(8, 5)
	b.Get(9, 5)
	return b
}

func multi() *Batch {
	b := &Batch{Multi: true}
	for id := range ID(3) {
		b.Get(7+id, 5)
	}
	return b
}

func frame(magic, opcode, status byte, extrasBytes int, key, value string) string {
	head := make([]byte, 24+extrasBytes)
	head[0], head[1], head[3], head[4], head[7] = magic, opcode, byte(len(key)), byte(extrasBytes), status
	binary.BigEndian.PutUint32(head[8:], uint32(extrasBytes+len(key)+len(value)))
	if magic == 0x81 {
		copy(head[16:], anyCAS)
	}
	return string(head) + key + value
}

// anyCAS marks the only bytes of an answer that may vary.
const anyCAS = "\xff\xff\xff\xff\xff\xff\xff\xff"

// In every exchange, item 8 misses.
var exchanges = []struct {
	name            string
	protocol        *Protocol
	batch           func() *Batch
	request, answer string
}{
	{"text", Text, pipelined,
		"set " + key7 + " 0 0 5\r\n" + value(7) + "\r\nget " + key8 + "\r\nget " + key9 + "\r\n",
		"STORED\r\nEND\r\nVALUE " + key9 + " 0 5\r\n" + value(9) + "\r\nEND\r\n"},
	{"text multi", Text, multi,
		"get " + key7 + " " + key8 + " " + key9 + "\r\n",
		"VALUE " + key7 + " 0 5\r\n" + value(7) + "\r\nVALUE " + key9 + " 0 5\r\n" + value(9) + "\r\nEND\r\n"},
	{"meta", Meta, pipelined,
		"ms " + key7 + " 5\r\n" + value(7) + "\r\nmg " + key8 + " v f\r\nmg " + key9 + " v f\r\n",
		"HD\r\nEN\r\nVA 5 f0\r\n" + value(9) + "\r\n"},
	{"meta multi", Meta, multi,
		"mg " + key7 + " v f k q\r\nmg " + key8 + " v f k q\r\nmg " + key9 + " v f k q\r\nmn\r\n",
		"VA 5 f0 k" + key7 + "\r\n" + value(7) + "\r\nVA 5 f0 k" + key9 + "\r\n" + value(9) + "\r\nMN\r\n"},
	{"binary", Binary, pipelined,
		frame(0x80, 1, 0, 8, key7, value(7)) + frame(0x80, 0, 0, 0, key8, "") + frame(0x80, 0, 0, 0, key9, ""),
		frame(0x81, 1, 0, 0, "", "") + frame(0x81, 0, 1, 0, "", "Not found") + frame(0x81, 0, 0, 4, "", value(9))},
	{"binary multi", Binary, multi,
		frame(0x80, 13, 0, 0, key7, "") + frame(0x80, 13, 0, 0, key8, "") + frame(0x80, 13, 0, 0, key9, "") + frame(0x80, 10, 0, 0, "", ""),
		frame(0x81, 13, 0, 4, key7, value(7)) + frame(0x81, 13, 0, 4, key9, value(9)) + frame(0x81, 10, 0, 0, "", "")},
}

func missed(b *Batch) (ids []ID) {
	for _, op := range b.Ops {
		if op.Missed {
			ids = append(ids, op.ID)
		}
	}
	return ids
}

func TestRequests(t *testing.T) {
	for _, e := range exchanges {
		if got := e.protocol.AppendRequest(nil, e.batch()); string(got) != e.request {
			t.Errorf("%s: sent %q, want %q", e.name, got, e.request)
		}
	}
}

func TestRightAnswersPassInPiecesOfAnySize(t *testing.T) {
	for _, e := range exchanges {
		for size := 1; size <= len(e.answer); size++ {
			b := e.batch()
			var held []byte
			for piece := range slices.Chunk([]byte(e.answer), size) {
				if b.Done() {
					t.Fatalf("%s in pieces of %d: done before the last byte", e.name, size)
				}
				held = append(held, piece...)
				n, err := e.protocol.Check(held, b)
				if err != nil {
					t.Fatalf("%s in pieces of %d: %v", e.name, size, err)
				}
				held = held[n:]
			}
			if !b.Done() || len(held) > 0 || !slices.Equal(missed(b), []ID{8}) {
				t.Fatalf("%s in pieces of %d: done %t, left %q, missed %v", e.name, size, b.Done(), held, missed(b))
			}
		}
	}
}

func TestEveryChangedByteFails(t *testing.T) {
	for _, e := range exchanges {
		for i := range len(e.answer) {
			answer := []byte(e.answer)
			if answer[i] == anyCAS[0] {
				continue
			}
			answer[i] ^= 0x40
			if _, err := e.protocol.Check(answer, e.batch()); !errors.Is(err, ErrWrongAnswer) {
				t.Errorf("%s with byte %d changed: got %v", e.name, i, err)
			}
		}
	}
}

func TestWrongAnswersFail(t *testing.T) {
	hit := func(key string, id ID) string { return "VALUE " + key + " 0 5\r\n" + value(id) + "\r\n" }
	for name, answer := range map[string]string{
		"another item's value": hit(key7, 8) + "END\r\n",
		"out of order":         hit(key9, 9) + hit(key7, 7) + "END\r\n",
		"a hit twice":          hit(key7, 7) + hit(key7, 7) + "END\r\n",
		"a shorter value":      "VALUE " + key7 + " 0 4\r\n" + value(7)[:4] + "\r\nEND\r\n",
		"an error":             "SERVER_ERROR busy\r\n",
		"an extra line":        "END\r\nEND\r\n",
	} {
		if _, err := Text.Check([]byte(answer), multi()); !errors.Is(err, ErrWrongAnswer) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSetWithoutMemoryIsMissed(t *testing.T) {
	b := pipelined()
	_, err := Text.Check([]byte("SERVER_ERROR out of memory storing object\r\nEND\r\nEND\r\n"), b)
	if err != nil || !slices.Equal(missed(b), []ID{7, 8, 9}) {
		t.Errorf("missed %v, error %v", missed(b), err)
	}
}

func TestRoundTripAllocatesNothing(t *testing.T) {
	for _, e := range exchanges {
		b, answer := e.batch(), []byte(e.answer)
		var request []byte
		allocs := testing.AllocsPerRun(10, func() {
			b.answered, b.ended = 0, false
			request = e.protocol.AppendRequest(request[:0], b)
			if _, err := e.protocol.Check(answer, b); err != nil {
				t.Fatal(err)
			}
		})
		if allocs > 0 {
			t.Errorf("%s: %v allocations", e.name, allocs)
		}
	}
}

func TestKeys(t *testing.T) {
	for _, id := range []ID{0, 9999, 10_000, 1<<32 - 1, 1234567890123456, MaxID} {
		var op Op
		op.init(id, MaxValueBytes, false)
		if want := fmt.Sprintf("key:%016d", id); string(op.key[:]) != want {
			t.Errorf("got %s, want %s", op.key, want)
		}
	}
}

func TestSizesCoverTheirRangeEvenly(t *testing.T) {
	seen := map[int]int{}
	for id := range ID(30_000) {
		seen[Sizes{20, 22}.Of(id)]++
	}
	for size := 20; size <= 22; size++ {
		if len(seen) != 3 || seen[size] < 9_700 {
			t.Fatalf("got %v", seen)
		}
	}
}

// BenchmarkMultiGet is the load's own work for a key, system calls aside.
func BenchmarkMultiGet(b *testing.B) {
	const keys = 50
	var batch Batch
	build := func() {
		batch.Reset()
		batch.Multi = true
		for id := range ID(keys) {
			batch.Get(id, 100)
		}
	}
	build()
	var request, answer []byte
	for _, op := range batch.Ops {
		answer = fmt.Appendf(answer, "VALUE %s 0 100\r\n%s\r\n", op.key, op.value)
	}
	answer = append(answer, "END\r\n"...)
	for b.Loop() {
		build()
		request = Text.AppendRequest(request[:0], &batch)
		if _, err := Text.Check(answer, &batch); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*keys), "ns/key")
}
