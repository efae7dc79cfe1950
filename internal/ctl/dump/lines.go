package dump

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/sys/crc32c"
	"github.com/warmcached/warmcached/internal/text/textfile"
)

// maxLineLen has room for the longest value in either spelling.
const maxLineLen = min(2*MaxValueLen+1<<16, math.MaxInt)

// JSONValue is a value in JSON: as it is if it is text, and in base64 if not.
type JSONValue struct {
	Text   *string `json:"value,omitempty"`
	Base64 *[]byte `json:"value_base64,omitempty"`
}

// NewJSONValue chooses the spelling of a value.
func NewJSONValue(value []byte) JSONValue {
	if printable.IsText(value) {
		return JSONValue{Text: new(string(value))}
	}
	return JSONValue{Base64: &value}
}

// line is one of the header, an item and the end.
type line struct {
	Dump *headerLine `json:"dump,omitempty"`
	End  *endLine    `json:"end,omitempty"`
	itemLine
}

type headerLine struct {
	Version uint32 `json:"version"`
	Header
}

type endLine struct {
	Items uint64 `json:"items"`
}

type itemLine struct {
	Key string `json:"key,omitempty"`
	JSONValue
	Flags     *uint32 `json:"flags,omitempty"`
	ExpiresAt int64   `json:"expires_at,omitempty"`
	Stale     bool    `json:"stale,omitempty"`
	BinaryKey bool    `json:"binary_key,omitempty"`
	Checksum  *uint32 `json:"crc32c,omitempty"`
}

// checksum covers the item as the binary form has it.
func (it *Item) checksum() uint32 {
	record := it.record()
	return crc32c.Update(crc32c.Update(crc32c.Checksum(record[:]), it.Key), it.Value)
}

var errChecksum = errors.New(`its checksum is wrong: if you changed the item, remove its "crc32c"`)

func (l *itemLine) item() (*Item, error) {
	it := &Item{Key: printable.ParseKey(l.Key), ExpiresAt: l.ExpiresAt, Stale: l.Stale, BinaryKey: l.BinaryKey}
	switch {
	case (l.Text == nil) == (l.Base64 == nil):
		return nil, errors.New(`an item needs one of "value" and "value_base64"`)
	case l.Text != nil:
		it.Value = []byte(*l.Text)
	default:
		it.Value = *l.Base64
	}
	if l.Flags != nil {
		it.Flags = *l.Flags
	}
	if l.Checksum != nil && *l.Checksum != it.checksum() {
		return nil, errChecksum
	}
	return it, it.validate()
}

type lineWriter struct {
	out   *json.Encoder
	items uint64
}

// NewLineWriter starts a dump in JSON Lines.
func NewLineWriter(w io.Writer, h Header) (Writer, error) {
	out := json.NewEncoder(w)
	out.SetEscapeHTML(false)
	return &lineWriter{out: out}, out.Encode(line{Dump: &headerLine{Version, h}})
}

func (w *lineWriter) Write(it *Item) error {
	if err := it.validate(); err != nil {
		return err
	}
	w.items++
	return w.out.Encode(itemLine{
		Key: printable.Key(it.Key), JSONValue: NewJSONValue(it.Value), Flags: &it.Flags, ExpiresAt: it.ExpiresAt,
		Stale: it.Stale, BinaryKey: it.BinaryKey, Checksum: new(it.checksum()),
	})
}

func (w *lineWriter) Close() error { return w.out.Encode(line{End: &endLine{w.items}}) }

// lineReader also takes bare items, such as a filter leaves. Only a stream that
// starts with the header is held to having an end.
type lineReader struct {
	in      *textfile.Scanner
	decoder lineDecoder
	started bool // a line that is not blank has been read
	header  *headerLine
	first   *line // read in search of the header, and not yet handed out
	items   uint64
}

func newLineReader(in io.Reader) (Reader, error) {
	r := &lineReader{in: textfile.NewScanner(in, maxLineLen)}
	first, err := r.nextLine()
	if errors.Is(err, io.EOF) {
		err = errEmpty
	}
	if err != nil {
		return nil, err
	}
	r.header = first.Dump
	if r.header == nil {
		r.first = first
	}
	return r, nil
}

func (r *lineReader) Header() Header {
	if r.header == nil {
		return Header{}
	}
	return r.header.Header
}

func (r *lineReader) Next() (*Item, error) {
	l, err := r.nextLine()
	switch {
	case errors.Is(err, io.EOF) && r.header != nil:
		return nil, fmt.Errorf(`%w after line %d: the "end" line is missing`, ErrCutOff, r.in.Number())
	case err != nil:
		return nil, err
	case l.End != nil:
		return nil, r.finish(l.End)
	case l.Dump != nil:
		return nil, r.badInput(errors.New("another dump starts there: restore one at a time"))
	}
	it, err := l.item()
	if errors.Is(err, errChecksum) {
		return nil, r.damaged(err)
	} else if err != nil {
		return nil, r.badInput(err)
	}
	r.items++
	return it, nil
}

func (r *lineReader) finish(end *endLine) error {
	if end.Items != r.items {
		return r.damaged(countMismatch(end.Items, r.items))
	}
	if _, err := r.nextLine(); err != nil {
		return err
	}
	return r.badInput(errors.New("something follows the end"))
}

func (r *lineReader) nextLine() (*line, error) {
	if first := r.first; first != nil {
		r.first = nil
		return first, nil
	}
	if text := r.nextText(); text != nil {
		return r.parse(text)
	}
	switch err := r.in.Err(); {
	case err == nil:
		return nil, io.EOF
	case !errors.Is(err, textfile.ErrEncoding):
		return nil, fmt.Errorf("after line %d: %w", r.in.Number(), err)
	case r.started:
		return nil, fmt.Errorf("%w after line %d: it %w", ErrBadInput, r.in.Number(), err)
	default:
		return nil, fmt.Errorf("%w: it %w", ErrForeign, err)
	}
}

// nextText returns the next line that is not blank, or nil.
func (r *lineReader) nextText() []byte {
	for r.in.Scan() {
		if text := bytes.TrimSpace(r.in.Bytes()); len(text) > 0 {
			return text
		}
	}
	return nil
}

func (r *lineReader) parse(text []byte) (*line, error) {
	if !r.started && text[0] != '{' && text[0] != '[' {
		return nil, errNeitherForm
	}
	r.started = true
	l, number := new(line), r.in.Number()
	err := r.decoder.decode(text, l)
	switch {
	case l.Dump != nil && l.Dump.Version > Version: // It may well have fields that we do not know.
		return nil, checkVersion(l.Dump.Version)
	case errors.Is(err, io.ErrUnexpectedEOF) && r.nextText() != nil:
		return nil, fmt.Errorf("%w in line %d: its JSON does not end there: put each object on one line, as jq -c does", ErrBadInput, number)
	case errors.Is(err, io.ErrUnexpectedEOF) && r.header == nil && !bytes.HasPrefix(text, []byte(`{"dump"`)):
		return nil, fmt.Errorf("%w in line %d: a closing quote or brace is missing, or the file is %w", ErrBadInput, number, ErrCutOff)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("%w in line %d", ErrCutOff, number)
	case err != nil:
		return nil, r.badInput(err)
	}
	return l, nil
}

func (r *lineReader) damaged(cause error) error {
	return fmt.Errorf("%w in line %d: %w", ErrDamaged, r.in.Number(), cause)
}

func (r *lineReader) badInput(cause error) error {
	return fmt.Errorf("%w in line %d: %w", ErrBadInput, r.in.Number(), cause)
}
