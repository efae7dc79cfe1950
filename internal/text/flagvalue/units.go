package flagvalue

import (
	"strings"
	"unicode"
)

const numerals = "0123456789."

// SplitUnit splits "2.5 GB" or "2.5GB" into "2.5" and "GB".
func SplitUnit(text string) (number, unit string) {
	unit = strings.TrimLeft(text, numerals)
	return text[:len(text)-len(unit)], strings.TrimSpace(unit)
}

// UnitBytes returns the size of a unit, or zero if it is not one. As in memcached, k is 1024.
func UnitBytes(unit string) int64 {
	switch strings.ToLower(unit) {
	case "b", "byte", "bytes":
		return 1
	case "k", "kb", "ki", "kib", "kilobyte", "kilobytes":
		return 1 << 10
	case "m", "mb", "mi", "mib", "megabyte", "megabytes":
		return 1 << 20
	case "g", "gb", "gi", "gib", "gigabyte", "gigabytes":
		return 1 << 30
	case "t", "tb", "ti", "tib", "terabyte", "terabytes":
		return 1 << 40
	case "p", "pb", "pi", "pib":
		return 1 << 50
	}
	return 0
}

// shortTimeUnit returns the spelling that parseDuration reads, or "" if the word is no unit of time.
func shortTimeUnit(word string) string {
	switch word {
	case "ns", "us", "µs", "ms":
		return word
	case "s", "sec", "secs", "second", "seconds":
		return "s"
	case "m", "min", "mins", "minute", "minutes":
		return "m"
	case "h", "hr", "hrs", "hour", "hours":
		return "h"
	case "d", "day", "days":
		return "d"
	}
	return ""
}

// HasUnit reports whether a word is a unit, such as "GB", or a number with one, such as "30m".
// That includes some which no flag accepts, so that they are refused rather than overlooked.
func HasUnit(word string) bool {
	_, unit := SplitUnit(strings.ToLower(word))
	switch strings.TrimSuffix(unit, "s") {
	case "%", "meg", "gig", "millisecond", "w", "week", "month", "y", "year":
		return true
	}
	return UnitBytes(unit) != 0 || shortTimeUnit(unit) != ""
}

// joinTimeUnits turns "1 hour 30 m" into "1h30m". It keeps the space between two numbers
// or two units, so that those do not parse.
func joinTimeUnits(text string) string {
	var joined string
	for word := range strings.FieldsSeq(text) {
		if joined != "" && EndsInDigit(joined) == unicode.IsDigit(rune(word[0])) {
			joined += " "
		}
		if number, unit := SplitUnit(word); shortTimeUnit(unit) != "" {
			word = number + shortTimeUnit(unit)
		}
		joined += word
	}
	return joined
}

// EndsInDigit reports whether a value could still be followed by its unit.
func EndsInDigit(value string) bool { return strings.TrimRight(value, numerals) != value }
