package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

const (
	byteOrderMark = "\uFEFF"
	dosEndOfFile  = "\x1a"
)

// Scanner reads a text of any length a line at a time. UTF-16 is converted to
// UTF-8; other bytes are left as they are.
type Scanner struct {
	in           *bufio.Reader
	maxLineBytes int
	line         []byte
	number       int
	afterCR      bool
	err          error
}

// NewScanner reads the start of a text, to learn its encoding.
func NewScanner(r io.Reader, maxLineBytes int) *Scanner {
	in, err := decode(r)
	return &Scanner{in: in, maxLineBytes: maxLineBytes, err: err}
}

// Scan moves to the next line. It reports false at the end, or after an error.
func (s *Scanner) Scan() bool {
	if s.err != nil {
		return false
	}
	s.err = s.readLine()
	if errors.Is(s.err, io.EOF) {
		s.line = bytes.TrimSuffix(s.line, []byte(dosEndOfFile))
	}
	if s.Err() != nil || s.err != nil && len(s.line) == 0 {
		return false
	}
	s.number++
	return true
}

// readLine takes LF, CRLF or CR for a line's end.
func (s *Scanner) readLine() error {
	s.line = s.line[:0]
	for {
		if _, err := s.in.Peek(1); err != nil {
			return err
		}
		buffered, _ := s.in.Peek(s.in.Buffered())
		if s.afterCR && buffered[0] == '\n' {
			buffered = buffered[1:]
			_, _ = s.in.Discard(1)
		}
		end := bytes.IndexAny(buffered, "\r\n")
		ended := end >= 0
		if !ended {
			end = len(buffered)
		}
		if len(s.line)+end > s.maxLineBytes {
			return encodingError(fmt.Sprintf("has over %d bytes in line %d: check the path", s.maxLineBytes, s.number+1))
		}
		s.line, s.afterCR = append(s.line, buffered[:end]...), ended && buffered[end] == '\r'
		_, _ = s.in.Discard(min(end+1, len(buffered))) // What is buffered cannot fail.
		if ended {
			return nil
		}
	}
}

// Bytes returns the line without its end. It is valid until the next Scan.
func (s *Scanner) Bytes() []byte {
	// Files joined with cat carry a byte-order mark at the start of each part.
	return bytes.TrimLeft(s.line, byteOrderMark)
}

// Number returns the line's number, from 1.
func (s *Scanner) Number() int { return s.number }

// Err returns what stopped Scan short of the end. An [ErrEncoding] reads as the
// rest of a sentence that starts with the text's name.
func (s *Scanner) Err() error {
	if errors.Is(s.err, io.EOF) {
		return nil
	}
	return s.err
}
