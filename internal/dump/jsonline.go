package dump

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

// decodeLine reads one line's object. It returns [io.ErrUnexpectedEOF] for half of
// one, and otherwise an error for anything that would not be stored as it was meant.
func decodeLine(text []byte, l *line) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(l)
	mismatch, wrongType := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return err
	case !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0:
		return errors.New(`it is not UTF-8 text: save the file as UTF-8, and put other bytes in "value_base64"`)
	case wrongType && mismatch.Field == "":
		return fmt.Errorf("it is a JSON %s: put each item's object on a line of its own", mismatch.Value)
	case wrongType:
		return fmt.Errorf("%q cannot be a JSON %s", mismatch.Field[strings.LastIndex(mismatch.Field, ".")+1:], mismatch.Value)
	case err != nil:
		return err
	case decoder.InputOffset() != int64(len(text)):
		return errors.New("something follows the object: put each on a line of its own")
	case l.Dump != nil && l.End != nil, (l.Dump != nil || l.End != nil) && l.itemLine != itemLine{}:
		return errors.New(`"dump" and "end" each need a line of their own`)
	case l.wasMended(text):
		return errors.New(`a \u escape is half of a surrogate pair: put bytes that are not text in "value_base64", or in a key as \\xNN`)
	}
	return nil
}

// wasMended reports whether the decoder has put U+FFFD where the line has none.
func (l *itemLine) wasMended(text []byte) bool {
	const replacement = string(utf8.RuneError)
	decoded := strings.Count(l.Key, replacement)
	if l.Text != nil {
		decoded += strings.Count(*l.Text, replacement)
	}
	return decoded > 0 && decoded > bytes.Count(text, []byte(replacement))+bytes.Count(bytes.ToLower(text), []byte(`\ufffd`))
}
