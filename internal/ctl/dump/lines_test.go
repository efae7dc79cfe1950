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
	expect(t, []byte(strings.ReplaceAll(lines, "\n", "\r")+"\x1a"), sampleItems)
	expect(t, []byte(strings.ReplaceAll(lines, "\n", "\n\ufeff")), sampleItems)
}

func TestAReplacementCharacterThatIsMeantStays(t *testing.T) {
	_, items, err := decode([]byte(`{"key":"\uFFFD","value":"` + "\ufffd" + `\ud83d\ude00"}`))
	check(t, err)
	if !equal(items, []Item{{Key: []byte("\ufffd"), Value: []byte("\ufffd😀")}}) {
		t.Errorf("got %+v", items)
	}
}

func TestLinesAreNeverMisread(t *testing.T) {
	const item = `{"key":"k","value":"v"}`
	for stream, want := range map[string]string{
		`{"key":"caf` + "\xe9" + `","value":""}`:            "line 1: it is not UTF-8",
		`{"key":"k","value":"caf` + "\xe9" + `"}`:           "line 1: it is not UTF-8",
		"{\"key\":\"k\x00\"}":                               "line 1: it is not UTF-8",
		`{"key":"k","value":"\udce9"}`:                      "half of a surrogate pair",
		`{"key":"\udce9","value":"\ufffd"}`:                 "half of a surrogate pair",
		`{"key":"k","value":"","expires_at":1900000000000}`: "Unix time in seconds",
		`{"key":"k","value":"","flags":"x"}`:                `from 0 to 4294967295, not "x"`,
		`{"dump":{"version":1},"key":"k","value":""}`:       "a line of their own",
		`{"end":{"items":0},"key":"k","value":""}`:          "a line of their own",
		item + "\n" + `{"dump":{"version":1}}`:              "line 2: another dump starts",
		"[\n" + item + "\n]":                                "it is a JSON array",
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

func TestLinesAsOtherProgramsWriteThem(t *testing.T) {
	want := []Item{{Key: []byte("k"), Value: []byte("\xfb\xff"), Flags: 2, ExpiresAt: 1_800_003_600, Stale: true}}
	for line, notice := range map[string]string{
		`{"key":"k","value_base64":"+/8=","flags":2.0,"expires_at":1.8000036e9,"stale":1.0}`:                                       "",
		`{"key":"k","value_base64":"+/8=","flags":"2","expires_at":"1800003600","stale":"True"}`:                                   "",
		`{"Key":"k","value":null,"VALUE_BASE64":"-_8","flags":2,"expires_at":1800003600.9,"stale":true,"dump":null,"end":null}`:    "",
		`{"index":0,"key":"k","value_base64":"+\/8=","flags":2,"expires_at":1800003600,"stale":true,"ttl":9,"tags":["a"],"end":3}`: `"end", "index", "tags", "ttl"`,
	} {
		r, err := NewReader(strings.NewReader(line))
		check(t, err)
		it, err := r.Next()
		check(t, err)
		notices := strings.Join(Notices(r), "")
		if !equal([]Item{*it}, want) || !strings.HasSuffix(notices, notice) || (notices == "") != (notice == "") {
			t.Errorf("%s: got %+v and %q", line, it, notices)
		}
	}
	_, items, err := decode([]byte(`{"key":"k","value":"","state":"NY","id":1,"name":"n","size":0,"created_at":1}`))
	if err != nil || len(items) != 1 {
		t.Errorf("common columns gave %v", err)
	}
}

func TestEveryBadFieldIsExplainedInOurOwnWords(t *testing.T) {
	for field, want := range map[string]string{
		`"flgas":2`:              `did you mean "flags"`,
		`"flag":2`:               `did you mean "flags"`,
		`"expiresAt":1`:          `did you mean "expires_at"`,
		`"expire_at":1`:          `did you mean "expires_at"`,
		`"ttl":60`:               `did you mean "expires_at", a Unix time`,
		`"state":true`:           `did you mean "stale"`,
		`"KEY":"other"`:          `both "KEY" and "key"`,
		`"flags":2.5`:            "whole number from 0 to 4294967295, not 2.5",
		`"flags":"NaN"`:          `not "NaN"`,
		`"flags":"0x1p1"`:        "whole number",
		`"flags":-1`:             "not -1",
		`"flags":1e999`:          "not 1e999",
		`"expires_at":1e999`:     "Unix time in seconds",
		`"expires_at":-0.5`:      "negative",
		`"expires_at":"2027-01"`: "Unix time in seconds",
		`"stale":"yes"`:          "true or false",
		`"value_base64":"%"`:     "is not base64",
		`"value_base64":{}`:      "cannot be a JSON object",
		`"flags":NaN`:            `column 32 on, at "NaN}": a value is`,
		`'flags':1`:              "double quotes",
		`"note":"C:\dir"`:        `write a backslash as \\`,
		"\"note\":\"\t\"":        `write a tab as \t`,
		``:                       "remove the comma",
	} {
		_, _, err := decode([]byte(`{"key":"k","value":"v",` + field + "}"))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "json:") || strings.Contains(err.Error(), "invalid character") {
			t.Errorf("%s: got %v, want %s", field, err, want)
		}
	}
}

func TestEmojiStayText(t *testing.T) {
	const family = "👨\u200d👩\u200d👧❤\ufe0f"
	items := []Item{{Key: []byte(family), Value: []byte(family)}}
	lines := encode(t, NewLineWriter, items)
	expect(t, lines, items)
	if !strings.Contains(string(lines), `{"key":"`+family+`","value":"`+family+`"`) {
		t.Errorf("got %s", lines)
	}
}
