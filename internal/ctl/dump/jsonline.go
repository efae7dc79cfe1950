package dump

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxIgnoredNames bounds the list of extra fields that is kept for a notice.
const maxIgnoredNames = 10

// object is a JSON object whose values have yet to be read.
type object map[string]json.RawMessage

// lineDecoder reads lines as data frames, databases and scripts write them. It
// refuses only what might not be stored as it was meant.
type lineDecoder struct {
	ignored []string // the names of extra fields
}

// decode reads one line's object. It returns [io.ErrUnexpectedEOF] for half of one.
func (d *lineDecoder) decode(text []byte, l *line) error {
	fields, err := parseObject(text)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if err := d.decodeField(fields, name, l); err != nil {
			return err
		}
	}
	if l.Dump != nil && l.End != nil || (l.Dump != nil || l.End != nil) && (l.Key != "" || l.JSONValue != JSONValue{}) {
		return errors.New(`"dump" and "end" each need a line of their own`)
	}
	return nil
}

func (d *lineDecoder) decodeField(fields object, name string, l *line) (err error) {
	value := jsonField{name, fields[name]}
	if value.kind() == "null" { // As a table has it for a cell that is empty.
		return nil
	}
	known := strings.ToLower(name)
	if _, twice := fields[known]; twice && known != name && slices.Contains(itemFields, known) {
		return fmt.Errorf("it has both %q and %q: remove one", name, known)
	}
	switch known {
	case "key":
		l.Key, err = value.text()
	case "value":
		l.Text = new(string)
		*l.Text, err = value.text()
	case "value_base64":
		l.Base64 = new([]byte)
		*l.Base64, err = value.base64()
	case "flags":
		l.Flags = new(uint32)
		*l.Flags, err = value.uint32()
	case "crc32c":
		l.Checksum = new(uint32)
		*l.Checksum, err = value.uint32()
	case "expires_at":
		l.ExpiresAt, err = value.unixTime()
	case "stale":
		l.Stale, err = value.bool()
	case "binary_key":
		l.BinaryKey, err = value.bool()
	default:
		err = d.decodeOther(fields, value, l)
	}
	return err
}

func (d *lineDecoder) decodeOther(fields object, field jsonField, l *line) (err error) {
	isObject := field.kind() == "object"
	switch {
	case isObject && strings.EqualFold(field.name, "dump"):
		l.Dump, err = decodeHeader(field.members())
	case isObject && strings.EqualFold(field.name, "end"):
		var items int64
		items, err = field.members().field("items").whole(maxExactNumber)
		l.End = &endLine{uint64(items)}
	default:
		err = checkExtraField(fields, field)
		if len(d.ignored) <= maxIgnoredNames && !slices.Contains(d.ignored, field.name) {
			d.ignored = append(d.ignored, field.name)
		}
	}
	return err
}

func decodeHeader(fields object) (*headerLine, error) {
	version, versionErr := fields.field("version").uint32()
	createdAt, createdErr := fields.field("created_at").unixTime()
	cacheBytes, sizeErr := fields.field("cache_bytes").whole(maxExactNumber)
	maxItemBytes, limitErr := fields.field("max_item_bytes").uint32()
	return &headerLine{version, Header{createdAt, cacheBytes, maxItemBytes}}, cmp.Or(versionErr, createdErr, sizeErr, limitErr)
}

// field returns a number's field, which is zero if it is absent.
func (o object) field(name string) jsonField {
	if value, ok := o[name]; ok && string(value) != "null" {
		return jsonField{name, value}
	}
	return jsonField{name, []byte("0")}
}

func (d *lineDecoder) notices() []string {
	if len(d.ignored) == 0 {
		return nil
	}
	var names []string
	for _, name := range d.ignored[:min(len(d.ignored), maxIgnoredNames)] {
		names = append(names, fmt.Sprintf("%.40q", name))
	}
	if len(d.ignored) > maxIgnoredNames {
		names = append(names, "and more")
	}
	return []string{"ignored fields that an item does not have: " + strings.Join(names, ", ")}
}

func parseObject(text []byte) (fields object, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	err = decoder.Decode(&fields)
	syntax, malformed := errors.AsType[*json.SyntaxError](err)
	switch {
	case text[0] == '[':
		return nil, errors.New("it is a JSON array: put each item's object on a line of its own, as jq -c '.[]' does")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, err
	case !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0:
		return nil, errors.New(`it is not UTF-8 text: save the file as UTF-8, and put other bytes in "value_base64"`)
	case malformed:
		return nil, explainSyntax(text, min(max(int(syntax.Offset)-1, 0), len(text)-1))
	case text[0] != '{':
		return nil, fmt.Errorf("it is a JSON %s: put each item's object on a line of its own", jsonField{value: text}.kind())
	case decoder.InputOffset() != int64(len(text)):
		return nil, errors.New("something follows the object: put each on a line of its own")
	}
	return fields, err
}

// explainSyntax says what is wrong with the byte at which a line stops being JSON.
func explainSyntax(text []byte, at int) error {
	before := bytes.TrimRight(text[:at], " \t")
	advice := "write the line as one JSON object"
	switch b := text[at]; {
	case bytes.HasSuffix(text[:at], []byte(`\`)):
		advice = `write a backslash as \\`
	case b == '\'' || bytes.HasPrefix(text[at:], []byte("“")):
		advice = "put names and text in plain double quotes"
	case b < ' ':
		advice = `write a tab as \t, and other control characters as \u00NN`
	case bytes.HasSuffix(before, []byte(",")) && b == '}':
		advice = "remove the comma before it"
	case bytes.HasSuffix(before, []byte(":")):
		advice = "a value is text in double quotes, a number, true, false or null"
	}
	return fmt.Errorf("it is not JSON from column %d on, at %.12q: %s", utf8.RuneCount(text[:at])+1, text[at:], advice)
}
