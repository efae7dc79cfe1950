package dump

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"
)

// maxExactNumber is the largest whole number that every program which handles JSON keeps exact.
const maxExactNumber = 1<<53 - 1

// jsonField is a member of an object whose syntax has been checked.
type jsonField struct {
	name  string
	value []byte
}

func (f jsonField) kind() string {
	switch f.value[0] {
	case '"':
		return "string"
	case '{':
		return "object"
	case '[':
		return "array"
	case 't', 'f':
		return "boolean"
	case 'n':
		return "null"
	}
	return "number"
}

func (f jsonField) wrongKind(advice string) error {
	return fmt.Errorf("%q cannot be a JSON %s: %s", f.name, f.kind(), advice)
}

func (f jsonField) members() (fields object) {
	_ = json.Unmarshal(f.value, &fields) // What is not an object has none.
	return fields
}

func (f jsonField) text() (text string, err error) {
	if f.kind() != "string" {
		return "", f.wrongKind("give its exact text, in double quotes")
	}
	if bytes.IndexByte(f.value, '\\') < 0 {
		return string(f.value[1 : len(f.value)-1]), nil
	}
	err = json.Unmarshal(f.value, &text)
	// The decoder puts U+FFFD for half of a pair, and reports nothing.
	const replacement = string(utf8.RuneError)
	if decoded := strings.Count(text, replacement); decoded > 0 {
		escapes := bytes.ToLower(bytes.ReplaceAll(f.value, []byte(`\\`), nil))
		if decoded > bytes.Count(f.value, []byte(replacement))+bytes.Count(escapes, []byte(`\ufffd`)) {
			return "", fmt.Errorf(`a \u escape in %q is half of a surrogate pair: put bytes that are not text in "value_base64", or in a key as \\xNN`, f.name)
		}
	}
	return text, err
}

// base64 takes either alphabet, padded or not. No text is valid in two of them
// with different meanings.
func (f jsonField) base64() ([]byte, error) {
	if f.kind() == "array" { // As encoding/json takes bytes.
		var value []byte
		if json.Unmarshal(f.value, &value) == nil {
			return value, nil
		}
	}
	text, err := f.text()
	if err != nil {
		return nil, err
	}
	for _, encoding := range [...]*base64.Encoding{base64.StdEncoding, base64.RawStdEncoding, base64.URLEncoding, base64.RawURLEncoding} {
		if value, err := encoding.DecodeString(text); err == nil {
			return value, nil
		}
	}
	return nil, fmt.Errorf(`%q is not base64: put plain text in "value"`, f.name)
}

func (f jsonField) number() (float64, error) {
	if f.kind() != "number" {
		return 0, f.wrongKind("give a number, without quotes")
	}
	n, _ := strconv.ParseFloat(string(f.value), 64) // One that is too large is infinite, and so out of range.
	return n, nil
}

// whole takes 2.0 and 2e3 too, as programs with only one type of number write them.
func (f jsonField) whole(limit int64) (int64, error) {
	n, err := f.number()
	if err == nil && (n != math.Trunc(n) || n < 0 || n > float64(limit)) {
		return 0, fmt.Errorf("%q must be a whole number from 0 to %d, not %.30s", f.name, limit, f.value)
	}
	return int64(n), err
}

func (f jsonField) uint32() (uint32, error) {
	n, err := f.whole(math.MaxUint32)
	return uint32(n), err
}

// unixTime drops a fraction of a second, so that no item outlasts its time.
func (f jsonField) unixTime() (int64, error) {
	if f.kind() != "number" {
		return 0, f.wrongKind("give a Unix time in seconds, without quotes")
	}
	n, err := f.number()
	switch {
	case math.Abs(n) > maxExactNumber:
		return 0, fmt.Errorf("%q is a Unix time in seconds, which %.30s cannot be", f.name, f.value)
	case 0 < n && n < 1:
		return 1, err // Zero would be never.
	}
	return int64(math.Floor(n)), err
}

// bool takes 0 and 1 too, which a column with empty cells turns false and true into.
func (f jsonField) bool() (bool, error) {
	if f.kind() == "boolean" {
		return f.value[0] == 't', nil
	}
	n, err := f.whole(1)
	if err != nil {
		return false, fmt.Errorf("%q must be true or false, without quotes", f.name)
	}
	return n == 1, nil
}
