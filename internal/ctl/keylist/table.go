package keylist

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/text/textfile"
)

var (
	keysTitle  = regexp.MustCompile(`(?i)^\s*((mem)?cached?[ _-]?)?keys?\s*$`)
	quotedText = regexp.MustCompile(`"[^"]*"`)
)

// delimiterOf goes by what a table's first line has outside quotes. A comma comes late, since
// tables with other delimiters leave it unquoted.
func delimiterOf(line string) rune {
	unquoted := quotedText.ReplaceAllString(line, "")
	for _, delimiter := range "\t;,|" {
		if strings.ContainsRune(unquoted, delimiter) {
			return delimiter
		}
	}
	return ','
}

// isHeader reports whether a line names a column of keys. A single word, such as "key", may be a
// key itself. It counts as one, since that costs a miss at worst.
func isHeader(line string) bool {
	cells, err := newCSVReader(strings.NewReader(line), delimiterOf(line)).Read()
	return err == nil && slices.ContainsFunc(cells, keysTitle.MatchString) && (len(cells) > 1 || strings.Contains(strings.TrimSpace(cells[0]), " "))
}

// readTable starts with the line that has been scanned. A delimiter of zero is that line's.
func (r *reader) readTable(delimiter rune) error {
	if delimiter == 0 {
		delimiter = delimiterOf(string(r.lines.Bytes()))
	}
	firstLine := r.lines.Number()
	rows := newCSVReader(&lineStream{lines: r.lines, rest: append(slices.Clone(r.lines.Bytes()), '\n')}, delimiter)
	t := table{guessed: r.column == ""}
	for {
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			return r.at(firstLine-1+parse.StartLine, fmt.Errorf("it is not a row of a table: %w", parse.Err))
		} else if err != nil {
			return err
		}
		line, _ := rows.FieldPos(0)
		line += firstLine - 1
		key, err := t.keyOf(cells, r.column)
		if err != nil {
			return r.at(line, err)
		}
		if key == "" {
			continue
		}
		if err := r.addKey(key, line); err != nil {
			return err
		}
	}
	if t.guessed && t.keys == 0 {
		return r.at(firstLine, errors.New("it looks like a header, but no keys follow"+ifNoTable))
	}
	return nil
}

const ifNoTable = ": if each line is one key, give --keys-column " + WholeLine

// table finds the keys in rows of cells.
type table struct {
	guessed bool // the user named no column
	width   int  // of the first row; zero before that
	index   int  // of the keys' column
	keys    int64
}

// keyOf returns "" for the header, and for a row that has no key.
func (t *table) keyOf(cells []string, column string) (string, error) {
	if strings.TrimSpace(strings.Join(cells, "")) == "" {
		return "", nil
	}
	if t.width == 0 {
		isHeader, err := t.findColumn(cells, column)
		if isHeader || err != nil {
			return "", err
		}
	}
	// Columns that have shifted would name other keys.
	if len(cells) <= t.index || len(cells) != t.width && (t.guessed || len(cells) > t.width) {
		return "", fmt.Errorf("it has %d columns, but the first row has %d%s", len(cells), t.width, ifNoTable)
	}
	key := strings.TrimSpace(cells[t.index])
	if t.guessed && t.width > 1 && keysTitle.MatchString(key) {
		return "", errors.New("it looks like a second header" + ifNoTable)
	}
	t.keys++
	return key, nil
}

func (t *table) findColumn(first []string, column string) (isHeader bool, err error) {
	t.width = len(first)
	number, notNumber := strconv.Atoi(column)
	switch {
	case column == "" && t.width == 1:
		return keysTitle.MatchString(first[0]) && strings.Contains(first[0], " "), nil
	case column == "":
		t.index = slices.IndexFunc(first, keysTitle.MatchString)
		if t.index < 0 || slices.ContainsFunc(first[t.index+1:], keysTitle.MatchString) {
			return false, errors.New("it has more than one column: " + columnAdvice)
		}
		return true, nil
	case notNumber != nil:
		t.index = slices.IndexFunc(first, func(title string) bool { return strings.EqualFold(strings.TrimSpace(title), column) })
		if t.index < 0 {
			return false, fmt.Errorf("no column is named %q: the names are %q", column, first)
		}
		return true, nil
	case number < 1 || number > t.width:
		return false, fmt.Errorf("it has no column %d, only 1 to %d", number, t.width)
	}
	t.index = number - 1
	return keysTitle.MatchString(first[t.index]), nil
}

// lineStream is a scanner's lines as one text, with the line ends that package csv knows.
type lineStream struct {
	lines *textfile.Scanner
	rest  []byte
}

func (s *lineStream) Read(b []byte) (int, error) {
	if len(s.rest) == 0 {
		if !s.lines.Scan() {
			return 0, io.EOF // Read asks the scanner for its error.
		}
		s.rest = append(slices.Clone(s.lines.Bytes()), '\n')
	}
	n := copy(b, s.rest)
	s.rest = s.rest[n:]
	return n, nil
}
