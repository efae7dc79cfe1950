package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// regroup rewrites a phrase so that each word is one flag or one whole value, wherever a
// shell, a chart or a file has put the breaks: "--checkpoint 1m" becomes two words, and
// the "2" and "GB" after -m become one.
//
// Words that belong to no flag are dropped with a notice. memcached ignores them, and unit
// files have come to hold such things as ">> memcached.log 2>&1".
func (p *parser) regroup(ph phrase) (phrase, error) {
	var kept, stray []string
	for args := ph.args; len(args) > 0; {
		if !ph.verbatim {
			args = append(p.splitWord(args[0]), args[1:]...)
		}
		word, n := args[0], 1
		switch flag, value := p.readFlag(word); {
		case word == "--":
			stray, n = append(stray, args[1:]...), len(args)
		case len(word) < 2 || word[0] != '-':
			stray = append(stray, word)
		case flag == nil: // kong explains the mistake.
			kept = append(kept, word)
		case !takesValue(flag):
			if len(args) > 1 && slices.Contains([]string{"false", "no", "off", "0"}, strings.ToLower(args[1])) {
				return ph, locate(ph.origin, fmt.Errorf("%s %s would turn the flag on: remove both words", word, args[1]))
			}
			kept = append(kept, word)
		default:
			kept = append(kept, word)
			if value == "" && !strings.HasSuffix(word, "=") && len(args) > 1 {
				kept, value, n = append(kept, args[1]), args[1], 2
			}
			for ; n < len(args) && continuesValue(flag, strings.TrimSpace(value), strings.TrimSpace(args[n])); n++ {
				kept[len(kept)-1], value = kept[len(kept)-1]+" "+args[n], args[n]
			}
		}
		args = args[n:]
	}
	if len(stray) > 0 {
		p.notice(locate(ph.origin, fmt.Errorf("ignoring words that belong to no flag: %q", stray)).Error())
	}
	ph.args, ph.verbatim = kept, true
	return ph, nil
}

// splitWord splits a word with spaces in it, at a place where a flag is expected. A value
// keeps its spaces, and ends where another flag starts.
func (p *parser) splitWord(word string) []string {
	first, rest := cutField(word)
	flag, value := p.readFlag(first)
	switch {
	case rest == "" && flag != nil && takesValue(flag) && value == "":
		return []string{strings.TrimLeftFunc(word, unicode.IsSpace)} // "-e $UNSET" must not take the next word.
	case rest == "":
		return []string{first}
	case flag == nil && first[0] != '-' && p.nextFlag(rest) == len(rest):
		return []string{word}
	case flag == nil || !takesValue(flag):
		return []string{first, rest}
	}
	var words []string
	if value == "" && !strings.HasSuffix(first, "=") {
		words, word = []string{first}, rest
	}
	word = strings.TrimSpace(word)
	_, rest = cutField(word) // The value's first part may look like a flag.
	if end := len(word) - len(rest) + p.nextFlag(rest); end < len(word) {
		return append(words, strings.TrimSpace(word[:end]), word[end:])
	}
	return append(words, word)
}

// nextFlag returns where the first flag in a text starts, or the text's length. A long
// flag need not be known, so that a misspelt one is an error and not the end of a path.
func (p *parser) nextFlag(text string) int {
	for rest := text; rest != ""; {
		field, after := cutField(rest)
		if flag, _ := p.readFlag(field); flag != nil || strings.HasPrefix(field, "--") {
			return len(text) - len(rest)
		}
		rest = after
	}
	return len(text)
}

// cutField returns the first run of characters that are not spaces, and the text from the second on.
func cutField(text string) (field, rest string) {
	text = strings.TrimSpace(text)
	if end := strings.IndexFunc(text, unicode.IsSpace); end >= 0 {
		return text[:end], strings.TrimSpace(text[end:])
	}
	return text, ""
}

// readFlag returns the flag that a word ends with, as -m ends "-vm64", and the value that the
// word gives it. The flag is nil if the word is not made of known flags.
func (p *parser) readFlag(word string) (flag *kong.Flag, value string) {
	if long, ok := strings.CutPrefix(word, "--"); ok {
		name, value, _ := strings.Cut(long, "=")
		return p.findFlag(func(f *kong.Flag) bool { return f.Name == name }), value
	}
	letters, ok := strings.CutPrefix(word, "-")
	for i := 0; ok && i < len(letters); i++ {
		flag = p.findFlag(func(f *kong.Flag) bool { return f.Short != 0 && f.Short == rune(letters[i]) })
		if flag == nil || takesValue(flag) {
			return flag, letters[i+1:]
		}
	}
	return flag, ""
}

func (p *parser) findFlag(matches func(*kong.Flag) bool) *kong.Flag {
	if i := slices.IndexFunc(p.grammar.Model.Flags, matches); i >= 0 {
		return p.grammar.Model.Flags[i]
	}
	return nil
}

func takesValue(flag *kong.Flag) bool { return !flag.IsBool() && !flag.IsCounter() }

// continuesValue reports whether a word is the rest of the value before it. The flag's parser
// then understands the whole or refuses it: a unit that was dropped would change the meaning.
func continuesValue(flag *kong.Flag, value, word string) bool {
	if word == "" || strings.ContainsAny(word[:1], "-/") || strings.ContainsAny(word, "<>&|") {
		return false // It is a flag, or was meant for a shell.
	}
	number, unit := flagvalue.SplitUnit(word)
	isQuantity := flagvalue.HasUnit(word) || number != "" && unit == ""
	switch flag.Target.Type() {
	case reflect.TypeFor[flagvalue.MemorySize](), reflect.TypeFor[flagvalue.ItemSize](), reflect.TypeFor[time.Duration]():
		return isQuantity || flagvalue.EndsInDigit(value)
	case reflect.TypeFor[int](), reflect.TypeFor[float64]():
		return isQuantity
	case reflect.TypeFor[[]string]():
		last := value[strings.LastIndexAny(value, "=:")+1:]
		isNumber := last != "" && strings.Trim(last, "0123456789.") == ""
		return strings.HasSuffix(value, ",") || word[0] == ',' || flag.Name == "extended" && isNumber
	}
	return false
}

// logFormatOfMistake finds --log-format in settings that do not parse, so that the
// error can be written in it.
func (p *parser) logFormatOfMistake(args []string) LogFormat {
	// Any error of these steps is being reported already.
	commandLine, _ := p.regroup(phrase{args: args})
	file, _ := p.filePhrases(lastValue(commandLine.args, "--config", p.getenv(envPrefix+"CONFIG")))
	format := string(LogText)
	for _, ph := range append(append(file, p.envPhrases()...), commandLine) {
		format = lastValue(ph.args, "--log-format", format)
	}
	return LogFormat(format)
}

// lastValue returns the value that args give a long flag last, or else the fallback.
func lastValue(args []string, flag, fallback string) string {
	value := fallback
	for i, word := range args {
		if joined, ok := strings.CutPrefix(word, flag+"="); ok {
			value = joined
		} else if word == flag && i+1 < len(args) {
			value = args[i+1]
		}
	}
	return strings.TrimSpace(value)
}
