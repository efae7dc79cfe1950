package keylist

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func read(text, column string) (keys []string, doubts Doubts, err error) {
	doubts, err = Read(strings.NewReader(text), "list", column, func(key []byte) error {
		keys = append(keys, string(key))
		return nil
	})
	return keys, doubts, err
}

func TestListsAsSpreadsheetsSaveThem(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("Size\tKey\r\n1,5\tuser:1\r\n2\t\"a,\"\"b\"\r\n")
	if err != nil {
		t.Fatal(err)
	}
	want := []string{"user:1", `a,"b`}
	for _, c := range []struct{ text, column string }{
		{"user:1\na,\"b\n", ""},
		{"user:1\na,\"b\n", WholeLine},
		{"\ufeff\"user:1\"\r\n\"\"\r\n\"a,\"\"b\"\r\n", ""},
		{"Cache key\nuser:1\n\"a,\"\"b\"", ""},
		{"key,note\nuser:1,\"two\nlines\"\n,\n\"a,\"\"b\",\n", ""},
		{"\n\"size\"; \"cache_key\"\r1,5; user:1\r2; \"a,\"\"b\"\r", ""},
		{"sep=|\nkey|n\nuser:1|1\n\"a,\"\"b\"|2\n", ""},
		{utf16, ""},
		{"n,Page ID\n1,user:1\n2,\"a,\"\"b\"\n", "page id"},
		{"1,user:1\n2,\"a,\"\"b\"\n", "2"},
		{"key,n\nuser:1,1\n\"a,\"\"b\"\n", "1"},
	} {
		if keys, _, err := read(c.text, c.column); err != nil || !slices.Equal(keys, want) {
			t.Errorf("%q, column %q: got %q, %v", c.text, c.column, keys, err)
		}
	}
}

func TestRefusalsNameTheLineAndTheCause(t *testing.T) {
	for _, c := range []struct{ text, column, says string }{
		{"a\n\"b\",\"c\"\n", "", "line 2: it has more than one column"},
		{"a\n\n\"b\n", "", "line 3: its quotes do not match"},
		{"a\tb\n", "", "--keys-column"},
		{"1.23457E+15\n", "", "line 1: 1.23457E+15 is a long number"},
		{"\nkey,n\na,1\nb,c,2\n", "", "line 4: it has 3 columns"},
		{"key,n\na,1\n\"b,2\nc,3\n", "", "line 3: it is not a row"},
		{"key,1\nkey,2\n", "", "line 2: it looks like a second header"},
		{"key,1\n", "", "no keys follow"},
		{"key,n\na b,1\n", "", "line 2: it has more than one word"},
		{"a,b\n", "id", `no column is named "id"`},
		{"a,b\n", "3", "no column 3"},
		{"PK\x03\x04\x14\x00", "", "save it as CSV"},
	} {
		if _, _, err := read(c.text, c.column); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%q, column %q: got %v, want %q", c.text, c.column, err, c.says)
		}
	}
}

func TestPrintedKeysAreReadBack(t *testing.T) {
	want := []string{"key", `"quoted"`, `"`, "geo:1,2", "a;b", "'c'", "two words", "\xff"}
	var text string
	for _, key := range want {
		text += Line([]byte(key)) + "\n"
	}
	keys, doubts, err := read(text, "")
	if err != nil || !slices.Equal(keys, want) || doubts.Lines != 3 || !strings.Contains(doubts.Cause, "line 4") {
		t.Errorf("got %q, %+v, %v", keys, doubts, err)
	}
}

func FuzzFirstKeyIsReadBack(f *testing.F) {
	for _, key := range []string{"key,1", "a|Key", `"a","b"`, "sep=;", "1.5E+15", "\ufeffa", "é;key", "\x1a"} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key string) {
		if key == "" || len(key) > 250 {
			t.Skip()
		}
		if keys, _, err := read(Line([]byte(key))+"\n", ""); err != nil || !slices.Equal(keys, []string{key}) {
			t.Errorf("%q came back as %q, %v", key, keys, err)
		}
	})
}
