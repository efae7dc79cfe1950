// Package printable spells users' bytes, and figures, so that they are safe and
// easy to read in a terminal, in JSON and in HTML.
package printable

import (
	"fmt"

	"github.com/dustin/go-humanize"
)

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
