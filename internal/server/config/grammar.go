package config

import (
	"regexp"
	"strings"

	"github.com/alecthomas/kong"
)

// Grammar returns kong's model of the server's flags and the -o options, for shell completion.
// An option that takes a value ends in "=". The flags have the placeholders of the help, and
// their choices as an enum.
func Grammar() (grammar *kong.Kong, extended []string, err error) {
	p, err := newParser(nil)
	if err != nil {
		return nil, nil, err
	}
	placeholders := map[string]string{}
	for _, entry := range regexp.MustCompile(`(?m)^  ....--([a-z-]+)=(\S+)`).FindAllStringSubmatch(help, -1) {
		placeholders[entry[1]] = entry[2]
	}
	for _, flag := range p.grammar.Model.Flags {
		flag.PlaceHolder, flag.Enum = placeholders[flag.Name], strings.ReplaceAll(flag.Tag.Get("oneof"), " ", ",")
	}
	for name := range options {
		if strings.Contains(help, "\n  "+name+"=") {
			name += "="
		}
		extended = append(extended, name)
	}
	return p.grammar, extended, nil
}
