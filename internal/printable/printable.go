// Package printable spells users' bytes, and figures, so that they are safe and
// easy to read in a terminal, in JSON and in HTML.
package printable

import (
	"encoding/hex"
	"fmt"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

const escapeLen = len(`\x00`)

// Key spells a key as one word of visible characters. Every other byte becomes
// \xNN. A backslash stays as it is unless it would read as such an escape, so
// most keys are spelled as their owners know them.
func Key(key []byte) string {
	text := make([]byte, 0, len(key))
	for len(key) > 0 {
		r, n := utf8.DecodeRune(key)
		if _, ambiguous := unescape(key); ambiguous || !visible(r) {
			n, text = 1, hex.AppendEncode(append(text, `\x`...), key[:1])
		} else {
			text = append(text, key[:n]...)
		}
		key = key[n:]
	}
	return string(text)
}

// visible is false also for the letters and marks that are drawn as nothing.
func visible(r rune) bool {
	if r < utf8.RuneSelf {
		return ' ' < r && r <= '~'
	}
	return r != utf8.RuneError && unicode.IsPrint(r) && !unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// ParseKey undoes [Key]. Bytes that Key would have escaped may stand for themselves.
func ParseKey(spelling string) []byte {
	text := []byte(spelling)
	key := text[:0]
	for len(text) > 0 {
		if b, ok := unescape(text); ok {
			key, text = append(key, b), text[escapeLen:]
		} else {
			key, text = append(key, text[0]), text[1:]
		}
	}
	return key
}

func unescape(text []byte) (byte, bool) {
	if len(text) < escapeLen || text[0] != '\\' || text[1] != 'x' {
		return 0, false
	}
	var b [1]byte
	_, err := hex.Decode(b[:], text[2:escapeLen])
	return b[0], err == nil
}

// IsText reports whether a value is UTF-8 that cannot steer a terminal.
func IsText(value []byte) bool {
	for _, r := range string(value) {
		if r == utf8.RuneError || !unicode.IsGraphic(r) && r != '\n' && r != '\r' && r != '\t' {
			return false
		}
	}
	return true
}

// Bytes spells a size, such as "1.5 MiB".
func Bytes(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// Count spells a number with its noun, such as "1 item" or "1,200 items".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// Share returns part as a percentage of whole, or zero if there is no whole.
func Share(part, whole int64) float64 { return 100 * float64(part) / float64(max(whole, 1)) }

// Percent spells a [Share].
func Percent(part, whole int64) string { return fmt.Sprintf("%.1f%%", Share(part, whole)) }

// Seconds spells a length of time in its two largest units, such as "3h20m".
func Seconds(n int64) string {
	if n < 0 {
		return "-" + Seconds(-n)
	}
	units := [...]struct {
		seconds int64
		letter  rune
	}{{24 * 60 * 60, 'd'}, {60 * 60, 'h'}, {60, 'm'}, {1, 's'}}
	for i, unit := range units[:len(units)-1] {
		if n < unit.seconds {
			continue
		}
		text, next := fmt.Sprintf("%d%c", n/unit.seconds, unit.letter), units[i+1]
		if rest := n % unit.seconds / next.seconds; rest > 0 {
			text += fmt.Sprintf("%d%c", rest, next.letter)
		}
		return text
	}
	return fmt.Sprintf("%ds", n)
}

// TTL spells the seconds that an item has left, where nil means that it never expires.
func TTL(seconds *int64) string {
	if seconds == nil {
		return "never"
	}
	return Seconds(*seconds)
}
