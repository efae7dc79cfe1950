package auth

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

func save(t *testing.T, path, contents string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
}

func load(t *testing.T, contents string) *Passwords {
	t.Helper()
	path := filepath.Join(t.TempDir(), "passwords")
	save(t, path, contents)
	p, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func accepts(p *Passwords, user, password string) bool {
	return p.Check([]byte(user), []byte(password))
}

func TestCheck(t *testing.T) {
	p := load(t, "\uFEFFann:one\r\n\r\n#old:gone\r\nbob:a:b #c\r\nann:two\r\ncy@host:three\n di: four\t")
	for _, c := range []struct {
		user, password string
		want           bool
	}{
		{"ann", "one", true},
		{"ann", "two", true},
		{"bob", "a:b #c", true},
		{"cy@host", "three", true},
		{"di", "four", true},
		{" di", " four\t", true},
		{"ann", "one ", false},
		{"cy", "three", false},
		{"ann@host", "one", false},
		{"ann", "on", false},
		{"ann", "one\r", false},
		{"ann", "three", false},
		{"Ann", "one", false},
		{"bob", "a", false},
		{"bob:a", "b #c", false},
		{"#old", "gone", false},
		{"", "", false},
	} {
		if got := accepts(p, c.user, c.password); got != c.want {
			t.Errorf("Check(%q, %q) = %v", c.user, c.password, got)
		}
	}
}

func TestCheckPlain(t *testing.T) {
	p := load(t, "ann:one\nbob@cache1:two\n")
	for message, want := range map[string]bool{
		"\x00ann\x00one":          true,
		"ann\x00ann\x00one":       true,
		"memcached\x00ann\x00one": true,
		"\x00ann@cache1\x00one":   true,
		"\x00bob\x00two":          true,
		"\x00bob@cache1\x00two":   true,
		"\x00bob@cache2\x00two":   false,
		"ann\x00bob\x00one":       false,
		"\x00ann\x00two":          false,
		"\x00ann\x00one\x00":      false,
		"\x00ann\x00":             false,
		"\x00@cache1\x00two":      false,
		"ann\x00one":              false,
		"\x00\x00":                false,
		"":                        false,
	} {
		if got := p.CheckPlain([]byte(message)); got != want {
			t.Errorf("CheckPlain(%q) = %v", message, got)
		}
	}
}

func TestBadFileKeepsOldPasswordsAndIsNotQuoted(t *testing.T) {
	p := load(t, "ann:one\n")
	for contents, want := range map[string]string{
		"":                     "has no users",
		"eve:new\n\nhunter2":   "line 3 has no colon",
		"eve:new\n:hunter2":    "line 2 has an empty user or password",
		"eve:new\nhunter2: \n": "line 2 has an empty user or password",
		"eve:hunter2\xe9":      "line 1 is not UTF-8",
		"eve:hunter2\x00rest":  "is not text",
	} {
		save(t, p.path, contents)
		err := p.Reload()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", contents, err, want)
		}
		if !accepts(p, "ann", "one") || accepts(p, "eve", "new") {
			t.Errorf("%q changed the passwords", contents)
		}
	}
}

func TestLoadNamesAMissingFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "absent")
	if _, err := Load(path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v", err)
	}
}

func TestReloadWhileChecking(t *testing.T) {
	p := load(t, "ann:one\nbob:old\n")
	save(t, p.path, "bob:new\nann:one\n")
	var checkers sync.WaitGroup
	checkers.Go(func() {
		for range 2000 {
			if !accepts(p, "ann", "one") {
				t.Error("a user in both files was refused")
			}
		}
	})
	for range 50 {
		if err := p.Reload(); err != nil {
			t.Error(err)
		}
	}
	checkers.Wait()
	if accepts(p, "bob", "old") || !accepts(p, "bob", "new") {
		t.Error("the new file is not in force")
	}
}
