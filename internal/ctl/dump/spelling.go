package dump

import (
	"fmt"
	"slices"
	"strings"
)

var itemFields = []string{"key", "value", "value_base64", "flags", "expires_at", "stale", "binary_key", "crc32c"}

// otherNames are what other programs call a field, spelled as by [simplify].
var otherNames = map[string][]string{
	"flags":      {"clientflags"},
	"expires_at": {"ttl", "ttlseconds", "exp", "exptime", "expire", "expires", "expiry", "expiration", "expiresin"},
}

// checkExtraField refuses a field that seems to be meant for one that the line
// lacks. Ignoring it would store an item with no flags, or one that never expires.
func checkExtraField(fields object, extra jsonField) error {
	name := simplify(extra.name)
	if name == "state" && extra.kind() == "string" { // A common column, one letter from "stale".
		return nil
	}
	for _, known := range itemFields {
		if _, present := fields[known]; present {
			continue
		}
		if isMisspelling(name, simplify(known)) || slices.Contains(otherNames[known], name) {
			meaning := map[string]string{"expires_at": ", a Unix time"}[known]
			return fmt.Errorf("an item has no field %.40q: did you mean %q%s? If not, remove it", extra.name, known, meaning)
		}
	}
	return nil
}

// simplify makes expiresAt, "Expires at" and expires_at the same.
func simplify(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("_-. ", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

func isMisspelling(name, known string) bool {
	const longName = 8
	if len(known) >= longName {
		return withinEdits(name, known, 2)
	}
	return withinEdits(name, known, 1)
}

// withinEdits counts a letter that is added, dropped, changed or swapped with the next as one edit.
func withinEdits(a, b string, edits int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if a == "" || b == "" || edits == 0 {
		return max(len(a), len(b)) <= edits
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return swapped && withinEdits(a[2:], b[2:], edits-1) ||
		withinEdits(a[1:], b, edits-1) || withinEdits(a, b[1:], edits-1) || withinEdits(a[1:], b[1:], edits-1)
}
