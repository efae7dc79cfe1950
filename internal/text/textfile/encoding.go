package textfile

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"
)

// ErrEncoding is what every error about a text's encoding wraps.
var ErrEncoding = errors.New("unusable encoding")

// encodingError completes a sentence that starts with the text's name.
type encodingError string

func (e encodingError) Error() string { return string(e) }
func (e encodingError) Unwrap() error { return ErrEncoding }

const (
	errNotText  encodingError = "is not text in UTF-8 or UTF-16: check the path, or save the file as UTF-8"
	errBadUTF16 encodingError = "is UTF-16 that is cut off or mixed with another encoding: save the file as UTF-8"
	errGzip     encodingError = "is compressed with gzip: unpack it first"
	errZip      encodingError = "is a spreadsheet or another zip file: save it as CSV, or unpack it"
)

// sampleBytes is how much of a text decides its encoding.
const sampleBytes = 4096

// decode returns a stream as UTF-8 if it is UTF-16, and otherwise as it is.
func decode(r io.Reader) (*bufio.Reader, error) {
	in := bufio.NewReaderSize(r, 64<<10)
	sample, err := in.Peek(sampleBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch {
	case bytes.HasPrefix(sample, []byte("\x1f\x8b")):
		return nil, errGzip
	case bytes.HasPrefix(sample, []byte("PK\x03\x04")):
		return nil, errZip
	case bytes.HasPrefix(sample, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(sample, []byte("\x00\x00\xfe\xff")): // UTF-32
		return nil, errNotText
	}
	if order, ok := utf16Order(sample); ok {
		return bufio.NewReader(&utf16Reader{in: in, order: order}), nil
	}
	return in, nil
}

// utf16Order reports whether a text is UTF-16, and its byte order. Without a mark
// it goes by the zero bytes: UTF-8 text has none, and UTF-16 has one on the
// same side of every ASCII character.
func utf16Order(sample []byte) (binary.ByteOrder, bool) {
	switch {
	case bytes.HasPrefix(sample, []byte{0xff, 0xfe}):
		return binary.LittleEndian, true
	case bytes.HasPrefix(sample, []byte{0xfe, 0xff}):
		return binary.BigEndian, true
	}
	var zeros [2]int
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	// A stray zero in UTF-8 must not pass: a quarter of the characters must be ASCII.
	isUTF16 := max(zeros[0], zeros[1]) > max(1, len(sample)/8)
	if zeros[0] > zeros[1] {
		return binary.BigEndian, isUTF16
	}
	return binary.LittleEndian, isUTF16
}

// utf16Reader fails on bad input, where x/text's decoder would put U+FFFD and so
// change a key or a password. It must be read with room for a whole character.
type utf16Reader struct {
	in    io.Reader
	order binary.ByteOrder
	last  [2]byte
}

func (r *utf16Reader) Read(b []byte) (n int, err error) {
	for n+utf8.UTFMax <= len(b) {
		char, err := r.readRune()
		if err != nil {
			return n, err
		}
		n += utf8.EncodeRune(b[n:], char)
	}
	return n, nil
}

func (r *utf16Reader) readRune() (rune, error) {
	first, err := r.readUnit()
	if err != nil || !utf16.IsSurrogate(first) {
		return first, err
	}
	second, err := r.readUnit()
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	char := utf16.DecodeRune(first, second)
	if char == utf8.RuneError {
		return 0, errBadUTF16
	}
	return char, nil
}

func (r *utf16Reader) readUnit() (rune, error) {
	_, err := io.ReadFull(r.in, r.last[:])
	// A UTF-8 line that "echo >>" has added decodes without an error, into nonsense
	// whose last unit holds the newline beside another character.
	endsInUTF8 := errors.Is(err, io.EOF) && r.last[0] != 0 && r.last[1] == '\n'
	switch {
	case endsInUTF8 || errors.Is(err, io.ErrUnexpectedEOF):
		return 0, errBadUTF16
	case err != nil:
		return 0, err
	}
	return rune(r.order.Uint16(r.last[:])), nil
}
