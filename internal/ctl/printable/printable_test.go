package printable

import (
	"bytes"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func TestKey(t *testing.T) {
	for key, want := range map[string]string{
		"user:1":        "user:1",
		`App\Zoë\xy`:    `App\Zoë\xy`,
		`a\x41`:         `a\x5cx41`,
		"a b\n\x7f":     `a\x20b\x0a\x7f`,
		"\xff\xc3":      `\xff\xc3`,
		"\u009b\u202e":  `\xc2\x9b\xe2\x80\xae`,
		"a\u3164\ufe0f": `a\xe3\x85\xa4\xef\xb8\x8f`,
	} {
		if got := Key([]byte(key)); got != want {
			t.Errorf("Key(%q) = %s, want %s", key, got, want)
		}
	}
}

func TestEveryKeyIsOneWordThatParsesBack(t *testing.T) {
	tricky := rapid.SampledFrom([]byte("\\\\xx41f \xc3\xa9"))
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.SliceOf(rapid.OneOf(tricky, rapid.Byte())).Draw(t, "key")
		text := Key(key)
		invisible := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) }
		if !utf8.ValidString(text) || strings.ContainsFunc(text, invisible) || !bytes.Equal(ParseKey(text), key) {
			t.Fatalf("%q is spelled %q, which parses as %q", key, text, ParseKey(text))
		}
	})
}

func TestIsText(t *testing.T) {
	for value, want := range map[string]bool{"": true, "é b\r\n\t": true, "\x1b[2J": false, "\xff": false, "\u009b": false, "\u202e": false, "می\u200cرود\u00ad\ufffd": true} {
		if IsText([]byte(value)) != want {
			t.Errorf("IsText(%q) is not %t", value, want)
		}
	}
}

func TestSeconds(t *testing.T) {
	for n, want := range map[int64]string{0: "0s", 59: "59s", 60: "1m", -61: "-1m1s", 3659: "1h", 90000: "1d1h"} {
		if got := Seconds(n); got != want {
			t.Errorf("Seconds(%d) = %s, want %s", n, got, want)
		}
	}
}

func TestEmojiAreText(t *testing.T) {
	for _, emoji := range []string{
		"😀", "❤\ufe0f", "👩🏽\u200d💻", "🏳\ufe0f\u200d🌈", "1\ufe0f\u20e3", "🇳🇴", "\U0001fae9",
		"🏴\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",
	} {
		if key := "k:" + emoji; Key([]byte(key)) != key || !IsText([]byte(emoji)) {
			t.Errorf("%+q is spelled %s, and IsText is %t", emoji, Key([]byte(key)), IsText([]byte(emoji)))
		}
	}
	for _, hidden := range []string{"a\u200db", "😀\u200d", "a\U000e0067"} {
		if Key([]byte(hidden)) == hidden {
			t.Errorf("%+q hides a character", hidden)
		}
	}
}
