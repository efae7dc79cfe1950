package dump

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

var (
	sampleHeader = Header{CreatedAt: 1_800_000_000, CacheBytes: 64 << 20, MaxItemBytes: 4 << 20}
	sampleItems  = []Item{
		{Key: []byte("greeting"), Value: []byte("hello, \"world\"\n"), Flags: 42, ExpiresAt: 1_800_003_600},
		{Key: []byte("empty"), Flags: 1<<32 - 1},
		{Key: []byte("a key\r\n\xff\\x41"), Value: []byte{0, 1, 0xff}, BinaryKey: true},
		{Key: bytes.Repeat([]byte("k"), MaxKeyLen), Value: []byte("old news"), Stale: true},
	}
	// threeBlocks has a value that runs from the first block into the third.
	threeBlocks = append(slices.Clone(sampleItems), Item{Key: []byte("large"), Value: bytes.Repeat([]byte("0123456789"), blockLen/4)})
)

type newWriter = func(io.Writer, Header) (Writer, error)

var forms = map[string]newWriter{"binary": NewWriter, "lines": NewLineWriter}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func encode(t testing.TB, form newWriter, items []Item) []byte {
	var b bytes.Buffer
	w, err := form(&b, sampleHeader)
	check(t, err)
	for i := range items {
		check(t, w.Write(&items[i]))
	}
	check(t, w.Close())
	return b.Bytes()
}

func decode(b []byte) (h Header, items []Item, err error) {
	r, err := NewReader(bytes.NewReader(b))
	if err != nil {
		return h, nil, err
	}
	err = Each(r, func(it *Item) error {
		kept := *it
		kept.Key, kept.Value = bytes.Clone(it.Key), bytes.Clone(it.Value)
		items = append(items, kept)
		return nil
	})
	return r.Header(), items, err
}

func equal(a, b []Item) bool {
	return slices.EqualFunc(a, b, func(a, b Item) bool {
		return a.record() == b.record() && bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value)
	})
}

func expect(t *testing.T, b []byte, want []Item) {
	t.Helper()
	header, items, err := decode(b)
	check(t, err)
	if header != sampleHeader || !equal(items, want) {
		t.Errorf("got %+v and %d items, which are not the %d that were written", header, len(items), len(want))
	}
}

func TestRoundTrip(t *testing.T) {
	noise := make([]byte, 2*blockLen)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	fillsBlock := Item{Key: []byte("k"), Value: noise[:blockLen-2*recordLen-1]}
	for _, form := range forms {
		for _, items := range [][]Item{nil, threeBlocks, {fillsBlock}, {{Key: []byte("k"), Value: noise}}} {
			expect(t, encode(t, form, items), items)
		}
	}
}

// The golden files are never rewritten: every later release must read them.
func TestGoldenFiles(t *testing.T) {
	for name, want := range map[string][]Item{"testdata/v1.dump": threeBlocks, "testdata/v1.jsonl": sampleItems} {
		b, err := os.ReadFile(name)
		check(t, err)
		expect(t, b, want)
	}
}

func TestEveryCutIsAnError(t *testing.T) {
	for name, form := range forms {
		whole := encode(t, form, sampleItems)
		for n := range len(bytes.TrimSuffix(whole, []byte("\n"))) {
			if _, _, err := decode(whole[:n]); !errors.Is(err, ErrCutOff) {
				t.Fatalf("%s, cut to %d bytes: %v", name, n, err)
			}
		}
	}
}

func TestNoFlipChangesAnItem(t *testing.T) {
	for name, form := range forms {
		b := encode(t, form, sampleItems)
		for bit := range 8 * len(b) {
			b[bit/8] ^= 1 << (bit % 8)
			// JSON has more than one way to say a thing.
			if _, items, err := decode(b); err == nil && (name == "binary" || !equal(items, sampleItems)) {
				t.Fatalf("%s: a flip in byte %d went unnoticed", name, bit/8)
			}
			b[bit/8] ^= 1 << (bit % 8)
		}
	}
}

// sealed puts any bytes in blocks whose checksums hold.
func sealed(t testing.TB, records []byte) []byte {
	b := bytes.NewBuffer(encode(t, NewWriter, nil)[:headerLen])
	w, err := newBlockWriter(b, le.Uint32(b.Bytes()[headerSumAt:]))
	check(t, errors.Join(err, w.write(records), w.flush()))
	return b.Bytes()
}

func TestErrorsNameThePlace(t *testing.T) {
	whole := encode(t, NewWriter, threeBlocks)
	second := headerLen + blockHeaderLen + int(le.Uint32(whole[headerLen:]))
	newer := slices.Clone(whole)
	newer[versionAt]++
	le.PutUint32(newer[headerSumAt:], crc32.Checksum(newer[:headerSumAt], crc32.MakeTable(crc32.Castagnoli)))
	const item = `{"key":"k","value":"v"}` + "\n"
	for want, stream := range map[string]string{
		"not a warmcached dump":                    "PK\x03\x04",
		"newer format (version 2":                  string(newer),
		"block at byte 40: its checksum is wrong":  string(whole[:headerLen]) + string(whole[second:]),
		"something follows its end":                string(whole) + string(whole),
		"should have 3 items but has 0":            string(sealed(t, []byte{expiryAt: 3, recordLen - 1: 0})),
		"a record makes no sense":                  string(sealed(t, []byte{keyLenAt: 1, valueLenAt + 3: 0xff, recordLen - 1: 0})),
		"newer format (version 7":                  `{"dump":{"version":7,"novelty":1}}`,
		`line 2: an item needs one of "value" and`: item + `{"key":"k"}`,
		"line 3: a key must have 1 to 250":         item + "\n" + `{"value":"v"}`,
		"line 1: an expiry cannot be negative":     `{"key":"k","value":"v","expires_at":-1}`,
		"line 1: its checksum is wrong":            `{"key":"k","value":"v","crc32c":1}`,
		"line 2: it should have 2 items but has 1": item + `{"end":{"items":2}}`,
		"line 3: something follows the end":        item + `{"end":{"items":1}}` + "\n" + item,
	} {
		if _, _, err := decode([]byte(stream)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestBareLinesAsAnEditorSavesThem(t *testing.T) {
	_, items, err := decode([]byte("\ufeff" + `{"key":"a\\x20b","value":""}` + "\r\n\r\n" + `{"key":"c","value_base64":"AA=="}`))
	check(t, err)
	if !equal(items, []Item{{Key: []byte("a b")}, {Key: []byte("c"), Value: []byte{0}}}) {
		t.Errorf("got %+v", items)
	}
}

// FuzzReader tries the input as a stream, and as records behind sound checksums.
// Whatever is accepted must survive both forms.
func FuzzReader(f *testing.F) {
	for _, form := range forms {
		f.Add(encode(f, form, sampleItems))
	}
	record := sampleItems[0].record()
	f.Add(slices.Concat(record[:], sampleItems[0].Key, sampleItems[0].Value, []byte{expiryAt: 1, recordLen - 1: 0}))
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, stream := range [][]byte{input, sealed(t, input)} {
			if _, items, err := decode(stream); err == nil {
				expect(t, encode(t, NewWriter, items), items)
				expect(t, encode(t, NewLineWriter, items), items)
			}
		}
	})
}
