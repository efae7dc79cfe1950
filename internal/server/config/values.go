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

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// mappers replace kong's own, which read 010 as octal, keep the space in
// "-m 64" and take the -1 of "-p -1" for a flag.
func mappers() []kong.Option {
	return append(flagvalue.Mappers(),
		kong.KindMapper(reflect.String, kong.MapperFunc(decodeString)),
		kong.KindMapper(reflect.Int, kong.MapperFunc(decodeInt)),
		kong.TypeMapper(reflect.TypeFor[[]string](), kong.MapperFunc(decodeList)),
		flagvalue.Mapper(parseMode),
	)
}

func decodeString(ctx *kong.DecodeContext, target reflect.Value) error {
	text, err := flagvalue.Pop(ctx)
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
	text, err := flagvalue.Pop(ctx)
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
	text, err := flagvalue.Pop(ctx)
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

func parseMode(text string) (fs.FileMode, error) {
	mode, err := strconv.ParseUint(text, 8, 9)
	if err != nil {
		return 0, fmt.Errorf("%q is not an octal mode from 000 to 777", text)
	}
	return fs.FileMode(mode), nil
}
