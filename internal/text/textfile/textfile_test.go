package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

func write(t *testing.T, contents string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func toUTF16(t *testing.T, text string, order unicode.Endianness, mark unicode.BOMPolicy) string {
	t.Helper()
	encoded, err := unicode.UTF16(order, mark).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestLinesAreTheSameHoweverSaved(t *testing.T) {
	const plain = "# users\nzoë:пароль🔑\n\n \t\nbob:a#b\n"
	crlf := strings.ReplaceAll(plain, "\n", "\r\n")
	want := []Line{{2, "zoë:пароль🔑"}, {5, "bob:a#b"}}
	for name, contents := range map[string]string{
		"plain":              plain,
		"CRLF":               crlf,
		"CR":                 strings.ReplaceAll(plain, "\n", "\r"),
		"no last newline":    strings.TrimSuffix(plain, "\n"),
		"mark":               byteOrderMark + crlf,
		"mark in the middle": strings.Replace(plain, "bob", byteOrderMark+"bob", 1),
		"Ctrl-Z":             crlf + "\x1a",
		"Latin-1 comment":    strings.Replace(plain, "users", "caf\xe9", 1),
		"UTF-16LE":           toUTF16(t, crlf, unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           toUTF16(t, crlf, unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark":  toUTF16(t, plain, unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no mark":  toUTF16(t, plain, unicode.BigEndian, unicode.IgnoreBOM),
	} {
		if got, err := Lines(write(t, contents)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %v; want %v", name, got, err, want)
		}
	}
}

func TestEmptyFilesHaveNoLines(t *testing.T) {
	for _, contents := range []string{"", "\n", byteOrderMark, "\xff\xfe", "  # nothing"} {
		if got, err := Lines(write(t, contents)); err != nil || len(got) != 0 {
			t.Errorf("%q: got %v, %v", contents, got, err)
		}
	}
}

func TestErrorsNameTheFileAndCauseButNotTheContents(t *testing.T) {
	wide := toUTF16(t, "bob:secret\n", unicode.LittleEndian, unicode.UseBOM)
	for _, c := range []struct{ contents, want string }{
		{"a:b\nbob:secret\xe9\n", "line 2 is not UTF-8"},
		{"bob:secret\x00\n", "is not text"},
		{"\xff\xfe\x00\x00b\x00\x00\x00", "is not text"}, // UTF-32
		{"\x1f\x8b\x08secret", "gzip"},
		{wide[:len(wide)-1], "cut off"},
		{wide + "\x00\xd8a\x00", "cut off"},
		{wide + "eve:secret2\n", "mixed with another encoding"},
		{strings.Repeat("secret\n", maxBytes/7+1), "larger than 4 MiB"},
	} {
		path := write(t, c.contents)
		_, err := Lines(path)
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), path) ||
			strings.Contains(err.Error(), "secret") {
			t.Errorf("%.30q: got %v, want %q", c.contents, err, c.want)
		}
	}
}

func TestUnreadablePaths(t *testing.T) {
	dir := t.TempDir()
	if _, err := Lines(filepath.Join(dir, "absent")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if _, err := Lines(dir); err == nil || !strings.Contains(err.Error(), "is a directory") {
		t.Errorf("folder: %v", err)
	}
}

func TestScannerAcrossReads(t *testing.T) {
	long := strings.Repeat("é🔑\ufffd", 20_000)
	want := []string{long, "", "b", "c", long}
	plain := long + "\r\n\r\nb\rc\n" + long
	for _, contents := range []string{plain, toUTF16(t, plain, unicode.BigEndian, unicode.UseBOM)} {
		var got []string
		lines := NewScanner(iotest.OneByteReader(strings.NewReader(contents)), len(long)+len(byteOrderMark))
		for lines.Scan() {
			got = append(got, string(lines.Bytes()))
		}
		if lines.Err() != nil || !slices.Equal(got, want) || lines.Number() != len(want) {
			t.Errorf("got %d lines and %v", len(got), lines.Err())
		}
	}
}

func TestScannerBoundsALine(t *testing.T) {
	lines := NewScanner(strings.NewReader("abc\nabcd\n"), 3)
	if !lines.Scan() || lines.Scan() || !errors.Is(lines.Err(), ErrEncoding) || !strings.Contains(lines.Err().Error(), "line 2") {
		t.Errorf("got %v", lines.Err())
	}
}
