// Package textfile reads small text files as people's editors save them: UTF-8
// or UTF-16, with or without a byte-order mark, and with any kind of line end.
//
// The files hold passwords and keys, so no error quotes their contents.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// maxBytes stops a mistaken path, such as the cache file's, from being read whole.
const maxBytes = 4 << 20

const byteOrderMark = "\uFEFF"

// Line is a line of a file, without its line end.
type Line struct {
	Number int // from 1
	Text   string
}

// Lines returns the lines of a file that say something: it leaves out blank
// lines and those that begin with '#'. Each is valid UTF-8.
func Lines(path string) ([]Line, error) {
	text, err := Read(path)
	if err != nil {
		return nil, err
	}
	var lines []Line
	for i, line := range strings.Split(text, "\n") {
		if trimmed := strings.TrimSpace(line); trimmed == "" || trimmed[0] == '#' {
			continue
		}
		// A legacy code page does not say which one it is, and a guess could
		// change a password or a path.
		if !utf8.ValidString(line) {
			return nil, fmt.Errorf("%q line %d is not UTF-8: save the file as UTF-8", path, i+1)
		}
		lines = append(lines, Line{Number: i + 1, Text: line})
	}
	return lines, nil
}

// Read returns a file's text with "\n" for every line end and no byte-order
// mark. UTF-16 is converted to UTF-8; other bytes are left as they are.
func Read(path string) (string, error) {
	raw, err := ReadBytes(path)
	if err != nil {
		return "", err
	}
	text, err := decode(raw)
	if err != nil {
		return "", fmt.Errorf("%q %w", path, err)
	}
	// Files joined with cat carry a mark at the start of each part.
	for _, pair := range [][2]string{{"\r\n", "\n"}, {"\r", "\n"}, {"\n" + byteOrderMark, "\n"}} {
		text = strings.ReplaceAll(text, pair[0], pair[1])
	}
	return strings.TrimLeft(text, byteOrderMark), nil
}

// ReadBytes returns a small file undecoded, with the same limit and errors as Read.
func ReadBytes(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, unreadable(path, err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxBytes+1))
	if err != nil {
		return nil, unreadable(path, err)
	}
	if len(raw) > maxBytes {
		return nil, fmt.Errorf("%q is larger than %d MiB: check the path", path, maxBytes>>20)
	}
	return raw, nil
}

func unreadable(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("%q cannot be read: %w", path, err)
}

var (
	errNotText  = errors.New("is not text in UTF-8 or UTF-16: check the path, or save the file as UTF-8")
	errBadUTF16 = errors.New("is UTF-16 that is cut off or mixed with another encoding: save the file as UTF-8")
	errGzip     = errors.New("is compressed with gzip: unpack it first")
)

func decode(raw []byte) (string, error) {
	if bytes.HasPrefix(raw, []byte{0x1f, 0x8b}) {
		return "", errGzip
	}
	if order, ok := utf16Order(raw); ok {
		var err error
		raw, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(raw)
		if err != nil || bytes.ContainsRune(raw, utf8.RuneError) || endsInNarrowLine(raw, order) {
			return "", errBadUTF16
		}
	}
	// Old DOS tools end a file with Ctrl-Z.
	raw = bytes.TrimSuffix(raw, []byte{0x1a})
	if bytes.ContainsFunc(raw, isBinary) {
		return "", errNotText
	}
	return string(raw), nil
}

// endsInNarrowLine reports whether text decoded from UTF-16 ends in a UTF-8 line,
// as "echo >>" leaves it. Such a line decodes without an error, into nonsense
// whose last unit holds the newline beside another character.
func endsInNarrowLine(text []byte, order unicode.Endianness) bool {
	last, _ := utf8.DecodeLastRune(text)
	first, second := last&0xff, last>>8
	if order == unicode.BigEndian {
		first, second = second, first
	}
	return last <= 0xffff && first != 0 && second == '\n'
}

// isBinary reports whether r is a control character other than white space.
func isBinary(r rune) bool {
	return r < '\t' || (r > '\r' && r < ' ')
}

// utf16Order reports whether raw is UTF-16, and its byte order. Without a mark
// it goes by the zero bytes: UTF-8 text has none, and UTF-16 has one on the
// same side of every ASCII character.
func utf16Order(raw []byte) (unicode.Endianness, bool) {
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		return unicode.LittleEndian, true
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}):
		return unicode.BigEndian, true
	}
	var zeros [2]int
	for i, b := range raw {
		if b == 0 {
			zeros[i%2]++
		}
	}
	// A stray zero in UTF-8 must not pass: a quarter of the characters must be ASCII.
	isUTF16 := max(zeros[0], zeros[1]) > max(1, len(raw)/8)
	if zeros[0] > zeros[1] {
		return unicode.BigEndian, isUTF16
	}
	return unicode.LittleEndian, isUTF16
}
