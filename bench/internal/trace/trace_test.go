package trace

import (
	"bytes"
	"compress/gzip"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

func TestZipfFollowsItsExponent(t *testing.T) {
	var top, tenth float64
	reads := Zipf().Keys
	for _, id := range reads {
		switch id {
		case 0:
			top++
		case 9:
			tenth++
		}
	}
	if alpha := math.Log10(top / tenth); math.Abs(alpha-0.95) > 0.01 {
		t.Errorf("alpha is %.3f", alpha)
	}
	if last := slices.Max(reads); len(reads) != 3_000_000 || last < 999_000 || last >= 1_000_000 {
		t.Errorf("%d reads of keys up to %d", len(reads), last)
	}
}

func TestScanKeysAreReadOnce(t *testing.T) {
	latest := wire.ID(zipfKeys - 1)
	for i, id := range Scan().Keys {
		if inScan := i%500_000 >= 350_000; inScan && id > latest {
			latest = id
		} else if inScan || id >= zipfKeys {
			t.Fatalf("read %d is of key %d", i, id)
		}
	}
}

func TestShiftChangesSizeHalfway(t *testing.T) {
	shift := Shift()
	for half, want := range []struct{ keys, bytes int }{{100_000, 1024}, {4_000, 10_240}} {
		ids := slices.Compact(slices.Sorted(slices.Values(shift.Keys[half*100_000:][:100_000])))
		if len(ids) != want.keys || slices.ContainsFunc(ids, func(id wire.ID) bool { return shift.Size(id) != want.bytes }) {
			t.Errorf("half %d has %d keys, want %+v", half, len(ids), want)
		}
	}
}

// With no eviction, exactly the first read of each key must miss.
func TestReplaySetsAKeyBeforeItsNextGet(t *testing.T) {
	random := newRandom()
	reads := make([]wire.ID, 5001)
	var firstReads int
	for i := range reads {
		reads[i] = wire.ID(random.IntN(1 + i))
		if i >= 2500 && !slices.Contains(reads[:i], reads[i]) {
			firstReads++
		}
	}
	replay := NewReplay(Trace{Keys: reads, Size: wire.Fixed(1).Of})
	stored := map[wire.ID]bool{}
	var got []wire.ID
	var b wire.Batch
	for replay.Next(&b); len(b.Ops) > 0; replay.Next(&b) {
		for i, op := range b.Ops {
			if op.Set {
				stored[op.ID] = true
			} else {
				got = append(got, op.ID)
				b.Ops[i].Missed = !stored[op.ID]
			}
		}
		replay.Observe(&b)
		b.Reset()
	}
	if !slices.Equal(got, reads) {
		t.Error("the gets are not the trace's reads")
	}
	if want := float64(firstReads) / 2501; replay.MissRatio() != want || replay.ByteMissRatio() != want {
		t.Errorf("miss ratios are %v and %v, want %v", replay.MissRatio(), replay.ByteMissRatio(), want)
	}
}

// A cache of the last 20,000 sets holds all that handoff reads, and 5 in 7 of the sessions.
func TestWrittenValuesAreReadAtTheirDistance(t *testing.T) {
	for _, c := range []struct {
		trace Trace
		want  float64
	}{{Handoff(), 0}, {Sessions(), 2.0 / 7}} {
		replay, sets, setAt := NewReplay(c.trace), 0, map[wire.ID]int{}
		var b wire.Batch
		for replay.Next(&b); len(b.Ops) > 0; replay.Next(&b) {
			for i, op := range b.Ops {
				if op.Set {
					sets++
					setAt[op.ID] = sets
				}
				b.Ops[i].Missed = sets-setAt[op.ID] >= 20_000
			}
			replay.Observe(&b)
			b.Reset()
		}
		if got := replay.MissRatio(); math.Abs(got-c.want) > 0.01 || sets != 380_000 {
			t.Errorf("%s: %d sets and %.3f misses, want %.3f", c.trace.Name, sets, got, c.want)
		}
	}
}

func TestScaledValuesAddUp(t *testing.T) {
	unscaled := Trace{Keys: []wire.ID{1, 3, 1, 1}, Size: func(id wire.ID) int { return int(id) }}
	if scaled, err := unscaled.Scaled(10, 40, 300); err != nil || scaled.Size(1) != 100 || scaled.Size(3) != 300 {
		t.Errorf("sizes %d and %d, error %v", scaled.Size(1), scaled.Size(3), err)
	}
	if _, err := unscaled.Scaled(10, 40, 299); err == nil {
		t.Error("a value passed the limit")
	}
}

func TestOpen(t *testing.T) {
	const keys = "\x00\x00\x00\x01\xff\x00\x00\x02"
	var gzipped bytes.Buffer
	w := gzip.NewWriter(&gzipped)
	if _, err := w.Write([]byte(keys)); err != nil || w.Close() != nil {
		t.Fatal("cannot compress the keys")
	}
	const bzipped = "\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\x59\x14\xb8\x3e\x00\x00\x00\x40\x00\xf0\x00\x00" +
		"\x00\xa0\x00\x21\x9a\x68\x33\x4d\x30\x92\x3c\x5d\xc9\x14\xe1\x42\x41\x64\x52\xe0\xf8"
	for _, c := range []struct{ file, content, wantError string }{
		{"day.be32", keys, ""},
		{"day.be32.gz", gzipped.String(), ""},
		{"day.be32.bz2", bzipped, ""},
		{"day.be32", "", "holds 0 bytes"},
		{"day.be32", keys[:7], "holds 7 bytes"},
		{"day.gz", gzipped.String()[:gzipped.Len()-4], "unexpected EOF"},
		{"day.bz2", keys, "bzip2"},
		{"day.txt", keys, "unknown extension"},
	} {
		path := filepath.Join(t.TempDir(), c.file)
		if err := os.WriteFile(path, []byte(c.content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := Open(path)
		if c.wantError != "" {
			if err == nil || !strings.Contains(err.Error(), c.wantError) {
				t.Errorf("%s: got error %v, want %q", c.file, err, c.wantError)
			}
		} else if err != nil || got.Name != "day" || !slices.Equal(got.Keys, []wire.ID{1, 0xff000002}) {
			t.Errorf("%s: got %q %v, error %v", c.file, got.Name, got.Keys, err)
		}
	}
}
