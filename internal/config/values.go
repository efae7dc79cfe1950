package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

// Sizes in bytes, each with its own spelling and range.
type (
	memorySize int64
	itemSize   int64
)

const (
	minMemoryBytes = 2 << 20
	minItemBytes   = 1 << 10
	maxItemBytes   = 1 << 30
)

var errNoValue = errors.New("needs a value")

// mappers replace kong's own, which read 010 as octal, keep the space in
// "-m 64" and take the -1 of "-p -1" for a flag.
func mappers() []kong.Option {
	return []kong.Option{
		kong.KindMapper(reflect.String, kong.MapperFunc(decodeString)),
		kong.KindMapper(reflect.Int, kong.MapperFunc(decodeInt)),
		kong.TypeMapper(reflect.TypeFor[[]string](), kong.MapperFunc(decodeList)),
		mapper(parseFactor),
		mapper(parseMode),
		mapper(parseDuration),
		mapper(parseMemorySize),
		mapper(parseItemSize),
	}
}

// mapper has kong use parse for every flag of type T.
func mapper[T ~int64 | ~uint32 | ~float64](parse func(string) (T, error)) kong.Option {
	decode := func(ctx *kong.DecodeContext, target reflect.Value) error {
		text, err := popValue(ctx)
		if err != nil {
			return err
		}
		value, err := parse(text)
		target.Set(reflect.ValueOf(value))
		return err
	}
	return kong.TypeMapper(reflect.TypeFor[T](), kong.MapperFunc(decode))
}

// popValue takes the next argument whatever it looks like, as getopt does.
func popValue(ctx *kong.DecodeContext) (string, error) {
	text, _ := ctx.Scan.Pop().Value.(string)
	if text = strings.TrimSpace(text); text == "" {
		return "", errNoValue
	}
	return text, nil
}

func decodeString(ctx *kong.DecodeContext, target reflect.Value) error {
	text, err := popValue(ctx)
	if err != nil {
		return err
	}
	target.SetString(text)
	if choices := ctx.Value.Tag.Get("oneof"); choices != "" {
		return checkChoice(text, strings.Fields(choices))
	}
	return nil
}

func decodeInt(ctx *kong.DecodeContext, target reflect.Value) error {
	text, err := popValue(ctx)
	if err != nil {
		return err
	}
	low, lowErr := strconv.Atoi(ctx.Value.Tag.Get("min"))
	high, highErr := strconv.Atoi(cmp.Or(ctx.Value.Tag.Get("max"), strconv.Itoa(math.MaxInt32)))
	n, err := parseInt(text, low, high)
	target.SetInt(int64(n))
	return errors.Join(lowErr, highErr, err)
}

func decodeList(ctx *kong.DecodeContext, target reflect.Value) error {
	text, err := popValue(ctx)
	target.Set(reflect.Append(target, reflect.ValueOf(text)))
	return err
}

func checkChoice(text string, choices []string) error {
	if !slices.Contains(choices, text) {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
	}
	return nil
}

func parseInt(text string, low, high int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < low || n > high {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, low, high)
	}
	return n, nil
}

// parseAbove reads a finite number that is greater than low.
func parseAbove(text string, low float64) (float64, error) {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) || x <= low {
		return 0, fmt.Errorf("%q is not a number above %g, such as %g", text, low, low+0.25)
	}
	return x, nil
}

func parseFactor(text string) (float64, error) {
	return parseAbove(text, 1)
}

func parseMode(text string) (fs.FileMode, error) {
	mode, err := strconv.ParseUint(text, 8, 9)
	if err != nil {
		return 0, fmt.Errorf("%q is not an octal mode from 000 to 777", text)
	}
	return fs.FileMode(mode), nil
}

func parseDuration(text string) (time.Duration, error) {
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second, nil
	}
	duration, err := time.ParseDuration(text)
	if err != nil || duration < 0 {
		return 0, fmt.Errorf("%q is not a time such as 90s, 15m, 2h or a number of seconds", text)
	}
	return duration, nil
}

func parseMemorySize(text string) (memorySize, error) {
	size, ok := parseSize(text, 1<<20)
	if !ok || size < minMemoryBytes || size%(1<<20) != 0 {
		return 0, fmt.Errorf("%q is not a whole number of megabytes, 2 or more", text)
	}
	return memorySize(size), nil
}

func parseItemSize(text string) (itemSize, error) {
	size, ok := parseSize(text, 1)
	if !ok || size < minItemBytes || size > maxItemBytes {
		return 0, fmt.Errorf("%q is not a size from 1k to 1024m", text)
	}
	return itemSize(size), nil
}

// parseSize reads a count of units, or of what its suffix says. As in
// memcached, and unlike in go-humanize, k is 1024.
func parseSize(text string, unitBytes int64) (bytes int64, ok bool) {
	digits := strings.TrimRight(text, "kKmMgGiIbB")
	switch strings.ToLower(text[len(digits):]) {
	case "":
	case "k", "kb", "kib":
		unitBytes = 1 << 10
	case "m", "mb", "mib":
		unitBytes = 1 << 20
	case "g", "gb", "gib":
		unitBytes = 1 << 30
	default:
		return 0, false
	}
	count, err := strconv.ParseUint(digits, 10, 32)
	return int64(count) * unitBytes, err == nil
}
