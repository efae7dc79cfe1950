package dump

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestLinesInEveryEncodingThatIsMarked(t *testing.T) {
	lines := string(encode(t, NewLineWriter, sampleItems))
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		wide, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().Bytes([]byte(lines))
		check(t, err)
		expect(t, wide, sampleItems)
	}
	expect(t, []byte("\r\n  "+lines), sampleItems)
	expect(t, []byte(strings.ReplaceAll(lines, "\n", "\n\ufeff")), sampleItems)
}

func TestAReplacementCharacterThatIsMeantStays(t *testing.T) {
	_, items, err := decode([]byte(`{"key":"\uFFFD","value":"` + "\ufffd" + `\ud83d\ude00"}`))
	if check(t, err); !equal(items, []Item{{Key: []byte("\ufffd"), Value: []byte("\ufffd😀")}}) {
		t.Errorf("got %+v", items)
	}
}

func TestLinesAreNeverMisread(t *testing.T) {
	const item = `{"key":"k","value":"v"}`
	for stream, want := range map[string]string{
		`{"key":"caf` + "\xe9" + `","value":""}`:  "line 1: it is not UTF-8",
		`{"key":"k","value":"caf` + "\xe9" + `"}`: "line 1: it is not UTF-8",
		"{\x00}\x00":                                        "line 1: it is not UTF-8",
		`{"key":"k","value":"\udce9"}`:                      "half of a surrogate pair",
		`{"key":"\udce9","value":"\ufffd"}`:                 "half of a surrogate pair",
		`{"key":"k","value":"","expires_at":1900000000000}`: "Unix time in seconds",
		`{"key":"k","value":"","flags":"3"}`:                `"flags" cannot be a JSON string`,
		`{"dump":{"version":1},"key":"k","value":""}`:       "a line of their own",
		`{"end":{"items":0},"key":"k","value":""}`:          "a line of their own",
		item + "\n" + `{"dump":{"version":1}}`:              "line 2: another dump starts",
		"[" + item + "]":                                    "it is a JSON array",
		"{\n" + item[1:]:                                    "line 1: its JSON does not end there",
		"\x1f\x8b\x08":                                      "gzip",
		"\ufeff\r\n":                                        "it is empty",
	} {
		if _, _, err := decode([]byte(stream)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", stream, err, want)
		}
	}
}
