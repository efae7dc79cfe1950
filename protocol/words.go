package protocol

import (
	"bytes"
	"math"
	"math/bits"
	"strconv"
)

// NextWord splits off the first word of a line whose words are separated by
// spaces. The rest starts at the next word. The line must start with one too.
func NextWord(line []byte) (word, rest []byte) {
	end := bytes.IndexByte(line, ' ')
	if end < 0 {
		return line, nil
	}
	return line[:end], skipSpaces(line[end:])
}

// shortWord is NextWord for words of a few bytes, where a loop beats a call.
func shortWord(line []byte) (word, rest []byte) {
	for end, b := range line {
		if b == ' ' {
			return line[:end], skipSpaces(line[end:])
		}
	}
	return line, nil
}

func skipSpaces(line []byte) []byte {
	for len(line) > 0 && line[0] == ' ' {
		line = line[1:]
	}
	return line
}

func parseUint64(word []byte) (n uint64, ok bool) {
	for _, b := range word {
		high, low := bits.Mul64(n, 10)
		sum, carry := bits.Add64(low, uint64(b-'0'), 0)
		if b-'0' > 9 || high|carry != 0 {
			return 0, false
		}
		n = sum
	}
	return n, len(word) > 0
}

func parseUint32(word []byte) (uint32, bool) {
	n, ok := parseUint64(word)
	return uint32(n), ok && n <= math.MaxUint32
}

// firstWrappedExptime is about minus one year, or a Unix time in 2105. libmemcached
// prints a negative expiry as an unsigned number, so -1 arrives as 4294967295.
const firstWrappedExptime = 1<<32 - 1<<25

// parseExptime takes any 32-bit number, signed or not: a Unix time can be past 2038.
func parseExptime(word []byte) (int64, bool) {
	if len(word) > 0 && word[0] == '-' {
		n, ok := parseUint64(word[1:])
		return -int64(n), ok && n <= -math.MinInt32
	}
	n, ok := parseUint32(word)
	if n >= firstWrappedExptime {
		return int64(int32(n)), ok
	}
	return int64(n), ok
}

func parseValueLen(word []byte) (int, bool) {
	n, ok := parseUint64(word)
	return int(n), ok && n <= math.MaxInt32-2
}

func appendUint(dst []byte, n uint64) []byte {
	switch {
	case n < 10:
		return append(dst, '0'+byte(n))
	case n >= 100 && n < 1000:
		return append(dst, '0'+byte(n/100), '0'+byte(n/10%10), '0'+byte(n%10))
	}
	return strconv.AppendUint(dst, n, 10)
}

// AppendEscaped appends a key as the dumps and the watch log show it: with every
// byte but letters, digits and "-._~" as %XX.
func AppendEscaped(dst, key []byte) []byte {
	const hex = "0123456789ABCDEF"
	for _, b := range key {
		if b|0x20 >= 'a' && b|0x20 <= 'z' || b >= '0' && b <= '9' || b == '-' || b == '.' || b == '_' || b == '~' {
			dst = append(dst, b)
		} else {
			dst = append(dst, '%', hex[b>>4], hex[b&15])
		}
	}
	return dst
}
