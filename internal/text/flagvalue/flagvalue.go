// Package flagvalue reads the values that warmcached and warmctl both take, so
// that a size, a factor or a time has one spelling in the two.
package flagvalue

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

// Sizes in bytes, each with its own spelling and range.
type (
	// MemorySize is the value of -m.
	MemorySize int64
	// ItemSize is the value of -I.
	ItemSize int64
)

const (
	minMemoryBytes = 2 << 20
	minItemBytes   = 1 << 10
	maxItemBytes   = 1 << 30
)

// ErrMissing is the error for a flag with no value, or a blank one.
var ErrMissing = errors.New("needs a value")

// Mappers have kong read each [MemorySize], [ItemSize] and [time.Duration], and
// each float64 as a growth factor.
func Mappers() []kong.Option {
	return []kong.Option{Mapper(parseMemorySize), Mapper(parseItemSize), Mapper(parseDuration), Mapper(parseFactor)}
}

// Mapper has kong use parse for every flag of type T. A unit in the next
// argument is part of the value.
func Mapper[T ~int64 | ~uint32 | ~float64](parse func(string) (T, error)) kong.Option {
	decode := func(ctx *kong.DecodeContext, target reflect.Value) error {
		text, err := Pop(ctx)
		if err != nil {
			return err
		}
		// Left alone, the "GB" of "-m 2 GB" would pass for a file name.
		for !ctx.Scan.Peek().IsEOL() && HasUnit(ctx.Scan.Peek().String()) {
			text += " " + ctx.Scan.Pop().String()
		}
		value, err := parse(text)
		target.Set(reflect.ValueOf(value))
		return err
	}
	return kong.TypeMapper(reflect.TypeFor[T](), kong.MapperFunc(decode))
}

// Pop takes the next argument whatever it looks like, as getopt does.
func Pop(ctx *kong.DecodeContext) (string, error) {
	text, _ := ctx.Scan.Pop().Value.(string)
	text = strings.TrimSpace(text)
	if text == "" {
		return "", ErrMissing
	}
	return text, nil
}

// ParseAbove reads a finite number that is greater than low.
func ParseAbove(text string, low float64) (float64, error) {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) || x <= low {
		return 0, fmt.Errorf("%q is not a number above %g, such as %g", text, low, low+0.25)
	}
	return x, nil
}

func parseFactor(text string) (float64, error) { return ParseAbove(text, 1) }

func parseDuration(text string) (time.Duration, error) {
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second, nil
	}
	// The time package knows no days. As hours they parse, fractions included.
	days, rest, hasDays := strings.Cut(joinTimeUnits(text), "d")
	if !hasDays {
		days, rest = "0", days
	} else if rest == "" {
		rest = "0"
	}
	hours, daysErr := time.ParseDuration(days + "h")
	duration, err := time.ParseDuration(rest)
	const hoursPerDay = 24
	badDays := daysErr != nil || strings.Trim(days, numerals) != "" || hours > (math.MaxInt64-max(duration, 0))/hoursPerDay
	if badDays || err != nil || duration < 0 {
		return 0, fmt.Errorf("%q is not a time such as 90s, 15m, 2h, 7d or a number of seconds", text)
	}
	return hours*hoursPerDay + duration, nil
}

func parseMemorySize(text string) (MemorySize, error) {
	size, ok := parseSize(text, 1<<20)
	if !ok || size < minMemoryBytes || size%(1<<20) != 0 {
		return 0, fmt.Errorf("%q is not a whole number of megabytes, 2 or more", text)
	}
	return MemorySize(size), nil
}

func parseItemSize(text string) (ItemSize, error) {
	size, ok := parseSize(text, 1)
	if !ok || size < minItemBytes || size > maxItemBytes {
		return 0, fmt.Errorf("%q is not a size from 1k to 1024m", text)
	}
	return ItemSize(size), nil
}

// parseSize reads a count of its unit, or of unitBytes if it has none.
func parseSize(text string, unitBytes int64) (bytes int64, ok bool) {
	digits, unit := SplitUnit(text)
	if unit != "" {
		unitBytes = UnitBytes(unit)
	}
	count, err := strconv.ParseUint(digits, 10, 32)
	return int64(count) * unitBytes, err == nil && unitBytes != 0 && int64(count) <= math.MaxInt64/unitBytes
}
