// Package textfile reads text as people's editors and tools save it: UTF-8
// or UTF-16, with or without a byte-order mark, and with any kind of line end.
//
// Some files hold passwords and keys, so no error quotes their contents.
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
)

// maxBytes stops a mistaken path, such as the cache file's, from being read whole.
const maxBytes = 4 << 20

// Line is a line of a file, without its line end.
type Line struct {
	Number int // from 1
	Text   string
}

// Lines returns the lines of a file, except blank ones and those that begin
// with '#'. Each is valid UTF-8.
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

// Read returns a small file's text as a [Scanner] gives it, with "\n" after each line.
func Read(path string) (string, error) {
	raw, err := ReadBytes(path)
	if err != nil {
		return "", err
	}
	var text []byte
	lines := NewScanner(bytes.NewReader(raw), 2*maxBytes)
	for lines.Scan() {
		text = append(append(text, lines.Bytes()...), '\n')
	}
	err = lines.Err()
	if err == nil && bytes.ContainsFunc(text, isBinary) {
		err = errNotText
	}
	if err != nil {
		return "", fmt.Errorf("%q %w", path, err)
	}
	return string(text), nil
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

// isBinary reports whether r is a control character other than white space.
func isBinary(r rune) bool {
	return r < '\t' || (r > '\r' && r < ' ')
}
