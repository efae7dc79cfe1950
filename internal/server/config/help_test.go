package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/version"
)

// printed returns what a flag prints, amid settings that would be errors.
func printed(t *testing.T, flag string) string {
	t.Helper()
	var out strings.Builder
	if _, err := Parse([]string{flag, "-Z"}, []string{"WARMCACHED_CONFIG=absent"}, &out); !errors.Is(err, ErrPrinted) {
		t.Fatalf("%s: %v", flag, err)
	}
	return out.String()
}

// Scripts search the help to learn what a memcached was built with.
func TestHelpNamesOnlyWhatWeHave(t *testing.T) {
	help := printed(t, "-h")
	for _, word := range words("unix-socket enable-ssl sasl --max-downtime idle_timeout no_modern ssl_chain_cert ext_path") {
		if !strings.Contains(help, word) {
			t.Errorf("the help lacks %s", word)
		}
	}
	for _, word := range words("proxy_config no_drop_privileges hashpower") {
		if strings.Contains(help, word) {
			t.Errorf("the help has %s", word)
		}
	}
}

func TestHelpListsExactlyTheFlagsAndOptions(t *testing.T) {
	p, err := newParser(nil)
	if err != nil {
		t.Fatal(err)
	}
	unlisted := map[string]bool{}
	for _, flag := range p.grammar.Model.Flags {
		if flag.Short == 0 {
			unlisted["    --"+flag.Name] = true
		} else {
			unlisted[fmt.Sprintf("-%c, --%s", flag.Short, flag.Name)] = true
		}
	}
	for name := range options {
		unlisted[name] = true
	}
	entries, _, _ := strings.Cut(help, "\nEnvironment\n")
	for _, entry := range regexp.MustCompile(`(?m)^  (....--[a-z-]+|[a-z_]+)`).FindAllStringSubmatch(entries, -1) {
		if !unlisted[entry[1]] {
			t.Errorf("the help has %q, which does not exist", entry[1])
		}
		delete(unlisted, entry[1])
	}
	if len(unlisted) > 0 {
		t.Errorf("the help lacks %v", unlisted)
	}
}

func TestHelpStartsAsMemcachedsUnderItsName(t *testing.T) {
	var out strings.Builder
	_, err := Parse(words("memcached -h"), nil, &out)
	if !errors.Is(err, ErrPrinted) || out.String() != "memcached 1.6.45\n"+printed(t, "-h") {
		t.Errorf("got %v and %.40q", err, out.String())
	}
}

func TestVersion(t *testing.T) {
	if got := printed(t, "-V"); got != "warmcached "+version.Release+" (commit "+version.Commit()+")\n" {
		t.Errorf("got %q", got)
	}
}

func TestLicenceIsTheModules(t *testing.T) {
	want, err := os.ReadFile("../../../LICENSE")
	if err != nil {
		t.Fatal(err)
	}
	if printed(t, "--license") != string(want) {
		t.Error("LICENSE.txt differs from the module's LICENSE: copy it again")
	}
}
