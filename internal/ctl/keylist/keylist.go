// Package keylist reads a list of keys: one a line as warmctl keys prints them, or a column of a
// table that a spreadsheet has saved.
//
// A key may hold commas and semicolons, so such a line alone does not make a table. A list is read
// as a table if the user names a column, or if its first line is a header with a column of keys.
package keylist

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/text/textfile"
	"github.com/warmcached/warmcached/slabs"
)

// maxLineBytes is far more than the longest key with every byte escaped.
const maxLineBytes = 64 << 10

// WholeLine is the column that makes each line one key, whatever it holds.
const WholeLine = "0"

const columnAdvice = "give --keys-column with the name or number of the keys' column"

// Doubts are the lines that were taken whole, but may have been meant otherwise.
type Doubts struct {
	Lines int64
	Cause string // of the first, with the way out
}

// Read calls add for each key. The column is a header's name, a number from 1, [WholeLine], or
// empty to go by the list. Errors start with the name.
func Read(in io.Reader, name, column string, add func(key []byte) error) (Doubts, error) {
	r := &reader{lines: textfile.NewScanner(in, maxLineBytes), name: name, column: column, add: add}
	err := r.read()
	if scanErr := r.lines.Err(); errors.Is(scanErr, textfile.ErrEncoding) {
		err = fmt.Errorf("%s %w", name, scanErr)
	} else if scanErr != nil {
		err = scanErr
	}
	return r.doubts, err
}

type reader struct {
	lines        *textfile.Scanner
	name, column string
	add          func(key []byte) error
	doubts       Doubts
}

// next moves to the next line that is not blank.
func (r *reader) next() bool {
	for r.lines.Scan() {
		if len(bytes.TrimSpace(r.lines.Bytes())) > 0 {
			return true
		}
	}
	return false
}

func (r *reader) read() error {
	more := r.next()
	if more && r.column != WholeLine {
		var delimiter rune
		if hint, ok := strings.CutPrefix(strings.Trim(string(r.lines.Bytes()), `"`), "sep="); ok && len(hint) == 1 { // Excel's
			delimiter, more = rune(hint[0]), r.next()
		}
		if first := string(r.lines.Bytes()); more && (r.column != "" || delimiter != 0 || isHeader(first)) {
			return r.readTable(delimiter)
		}
	}
	for ; more; more = r.next() {
		if err := r.addLine(string(bytes.TrimSpace(r.lines.Bytes()))); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) addLine(line string) error {
	number := r.lines.Number()
	if r.column == WholeLine {
		return r.addKey(line, number)
	}
	switch {
	case line[0] == '"':
		cells, err := newCSVReader(strings.NewReader(line), delimiterOf(line)).Read()
		switch {
		case err != nil:
			return r.at(number, errors.New(`its quotes do not match: mend them, or spell a quote that starts a key as \x22`))
		case len(cells) > 1:
			return r.at(number, errors.New("it has more than one column: "+columnAdvice))
		}
		line = strings.TrimSpace(cells[0])
	case strings.ContainsAny(line, ",;"):
		r.doubt("line %d looks like a row of a table: if it is, "+columnAdvice, number)
	case inOtherQuotes.MatchString(line):
		r.doubt("line %d is in quotes that count as part of its key: if they are not, remove them", number)
	}
	if line == "" {
		return nil
	}
	return r.addKey(line, number)
}

func (r *reader) doubt(format string, line int) {
	if r.doubts.Lines == 0 {
		r.doubts.Cause = r.name + ", " + fmt.Sprintf(format, line)
	}
	r.doubts.Lines++
}

var (
	inOtherQuotes = regexp.MustCompile(`^['‘“„].*['’”“]$`)
	roundedNumber = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)
)

// addKey refuses what warmctl keys cannot have printed. Taken as it is, it would most likely
// name no item, and leave the one that was meant.
func (r *reader) addKey(spelling string, line int) error {
	key, err := ParseKey(spelling)
	switch {
	case !utf8.ValidString(spelling) || strings.ContainsRune(spelling, 0):
		err = errors.New(`it is not UTF-8 text: save the list as UTF-8, or spell such bytes as \xNN`)
	case strings.ContainsAny(spelling, " \t\n\u00a0"):
		err = errors.New(`it has more than one word: put each key on a line of its own, and spell a space in one as \x20; ` +
			"for a table, remove any title above its header, and " + columnAdvice)
	case r.column != WholeLine && roundedNumber.MatchString(spelling):
		err = fmt.Errorf("%s is a long number that a spreadsheet has rounded: format its column as text, and enter the keys again", spelling)
	}
	if err != nil {
		return r.at(line, err)
	}
	return r.add(key)
}

func (r *reader) at(line int, cause error) error {
	return fmt.Errorf("%s, line %d: %w", r.name, line, cause)
}

func newCSVReader(in io.Reader, delimiter rune) *csv.Reader {
	r := csv.NewReader(in)
	r.Comma, r.FieldsPerRecord, r.TrimLeadingSpace = delimiter, -1, delimiter != '\t'
	return r
}

// ParseKey reads a key in which \xNN stands for a byte.
func ParseKey(spelling string) ([]byte, error) {
	key := printable.ParseKey(spelling)
	if len(key) == 0 || len(key) > slabs.MaxKeyLength {
		return nil, fmt.Errorf("a key has 1 to %d bytes, not %d", slabs.MaxKeyLength, len(key))
	}
	return key, nil
}

// Line spells a key so that [Read] cannot take it for a spreadsheet's work. The first byte of
// such a key is escaped, and so are its delimiters.
func Line(key []byte) string {
	spelling := printable.Key(key)
	if !strings.ContainsAny(spelling, `",;|=+`) {
		return spelling
	}
	if spelling[0] != '"' && !strings.HasPrefix(spelling, "sep=") && !roundedNumber.MatchString(spelling) && !isHeader(spelling) {
		return spelling
	}
	return fmt.Sprintf(`\x%02x`, key[0]) + strings.NewReplacer(",", `\x2c`, ";", `\x3b`, "|", `\x7c`).Replace(printable.Key(key[1:]))
}
