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

// excerpt spells the value for a message.
func (f jsonField) excerpt() string {
	if f.kind() == "number" {
		return fmt.Sprintf("%.30s", f.value)
	}
	return fmt.Sprintf("%.30q", bytes.Trim(f.value, `"`))
}

func (f jsonField) members() (fields object) {
	_ = json.Unmarshal(f.value, &fields) // What is not an object has none.
	return fields
}

func (f jsonField) text() (text string, err error) {
	if f.kind() != "string" {
		return "", fmt.Errorf("%q cannot be a JSON %s: give its exact text, in double quotes", f.name, f.kind())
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

// number takes one in quotes too, as converters from CSV write it.
func (f jsonField) number() (n float64, ok bool) {
	text := bytes.Trim(f.value, `"`)
	n, err := strconv.ParseFloat(string(text), 64)
	return n, err == nil && json.Valid(text)
}

// whole takes 2.0 and 2e3 too, as programs with only one type of number write them.
func (f jsonField) whole(limit int64) (int64, error) {
	n, ok := f.number()
	if !ok || n != math.Trunc(n) || n < 0 || n > float64(limit) {
		return 0, fmt.Errorf("%q must be a whole number from 0 to %d, not %s", f.name, limit, f.excerpt())
	}
	return int64(n), nil
}

func (f jsonField) uint32() (uint32, error) {
	n, err := f.whole(math.MaxUint32)
	return uint32(n), err
}

// unixTime drops a fraction of a second, so that no item outlasts its time.
func (f jsonField) unixTime() (int64, error) {
	n, ok := f.number()
	switch {
	case !ok || math.Abs(n) > maxExactNumber:
		return 0, fmt.Errorf("%q is a Unix time in seconds, which %s cannot be", f.name, f.excerpt())
	case 0 < n && n < 1:
		return 1, nil // Zero would be never.
	}
	return int64(math.Floor(n)), nil
}

// bool takes 0 and 1 too, which a column with empty cells turns false and true into.
func (f jsonField) bool() (bool, error) {
	if word := strings.ToLower(strings.Trim(string(f.value), `"`)); word == "true" || word == "false" {
		return word == "true", nil
	}
	n, err := f.whole(1)
	if err != nil {
		return false, fmt.Errorf("%q must be true or false, not %s", f.name, f.excerpt())
	}
	return n == 1, nil
}
