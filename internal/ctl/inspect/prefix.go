package inspect

import "bytes"

// prefixOf returns a key up to its nth delimiter, or its last.
func prefixOf(key, delimiter []byte, depth int) []byte {
	start := versionLen(key, delimiter)
	end := start
	for range depth {
		i := bytes.Index(key[end:], delimiter)
		if i < 0 {
			break
		}
		end += i + len(delimiter)
	}
	if start > 0 && end == start {
		end += wordsLen(key[start:], depth)
	}
	return key[:end]
}

// versionLen returns the length of the ":1:" that Django puts before every key. All
// keys share it, so it counts as no part.
func versionLen(key, delimiter []byte) int {
	rest, leading := bytes.CutPrefix(key, delimiter)
	afterDigits := bytes.TrimLeft(rest, "0123456789")
	name, closed := bytes.CutPrefix(afterDigits, delimiter)
	if !leading || !closed || len(afterDigits) == len(rest) {
		return 0
	}
	return len(key) - len(name)
}

// wordsLen returns the length of a name's first words. Django's own names, and most
// of its users', have no colon: "views.decorators.cache.cache_page...", "user_17", "user17".
func wordsLen(name []byte, words int) (end int) {
	for range words {
		i := bytes.IndexAny(name[end:], "._-/0123456789")
		if i < 0 {
			break
		}
		end += i
		if '0' <= name[end] && name[end] <= '9' {
			break
		}
		end++
	}
	return end
}
