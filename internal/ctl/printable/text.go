package printable

import (
	"bytes"
	"encoding/hex"
	"unicode"
	"unicode/utf8"
)

const escapeLen = len(`\x00`)

// Key spells a key as one word of visible characters. Every other byte becomes
// \xNN. A backslash stays as it is unless it would read as such an escape, so
// most keys are spelled as their owners know them.
func Key(key []byte) string {
	text, previous := make([]byte, 0, len(key)), rune(0)
	for len(key) > 0 {
		r, n := utf8.DecodeRune(key)
		_, ambiguous := unescape(key)
		if !ambiguous && (visible(r) || continuesEmoji(previous, r, key[n:])) {
			text, key, previous = append(text, key[:n]...), key[n:], r
		} else {
			text, key, previous = hex.AppendEncode(append(text, `\x`...), key[:1]), key[1:], 0
		}
	}
	return string(text)
}

// visible is false also for the letters and marks that are drawn as nothing.
func visible(r rune) bool {
	if r < utf8.RuneSelf {
		return ' ' < r && r <= '~'
	}
	printed := unicode.IsPrint(r) || inEmojiBlocks(r)
	return printed && r != utf8.RuneError && !unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

// inEmojiBlocks covers the emoji that are newer than Go's tables, too.
func inEmojiBlocks(r rune) bool { return 0x1f000 <= r && r <= 0x1faff }

// continuesEmoji reports whether r, though invisible alone, is part of the emoji before it.
func continuesEmoji(previous, r rune, rest []byte) bool {
	const joiner, inColour, keycap, blackFlag = '\u200d', '\ufe0f', '\u20e3', '🏴'
	isSymbol := func(r rune) bool {
		return r >= utf8.RuneSelf && r != utf8.RuneError && (inEmojiBlocks(r) || unicode.In(r, unicode.Symbol, unicode.Punct))
	}
	isTag := func(r rune) bool { return 0xe0020 <= r && r <= 0xe007f }
	next, _ := utf8.DecodeRune(rest)
	switch r {
	case inColour:
		return isSymbol(previous) || previous == 'ℹ' || next == keycap
	case joiner:
		return (isSymbol(previous) || previous == inColour) && isSymbol(next)
	}
	return isTag(r) && (previous == blackFlag || isTag(previous))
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

// IsText reports whether a value is UTF-8 that cannot steer a terminal, or have
// it draw letters in another order.
func IsText(value []byte) bool {
	const leftToRightOverride, rightToLeftOverride = '\u202d', '\u202e'
	return utf8.Valid(value) && !bytes.ContainsFunc(value, func(r rune) bool {
		return unicode.IsControl(r) && r != '\n' && r != '\r' && r != '\t' || r == leftToRightOverride || r == rightToLeftOverride
	})
}
