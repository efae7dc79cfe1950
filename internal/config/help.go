package config

import (
	_ "embed" // for the licence
	"fmt"
	"io"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/internal/version"
)

const (
	helpWidth   = 100
	description = "A memcached-compatible cache server that keeps its items across restarts and crashes."

	helpFooter = `
  Options that only tune memcached's internals are accepted with a notice.
  Those for extstore and the proxy are refused.

Environment
  Each flag is also a variable made from its long name, such as
  WARMCACHED_MEMORY_LIMIT=1024 or WARMCACHED_EPHEMERAL=true. The command line
  beats the environment, which beats the --config file.

Examples
  warmcached -m 1024                          1 GB on 127.0.0.1:11211
  warmcached -m 1024 -e /var/cache/warm.db    also survives a reboot
  warmcached -m 1024 --takeover               replaces the running server
  warmcached --config /etc/memcached.conf     an existing memcached's settings
`
)

// licence is a copy of the module's LICENSE, which embed cannot reach from
// here. A test keeps the two alike.
//
//go:embed LICENSE.txt
var licence string

// print answers -h, -V or -i.
func (p *parser) print(ctx *kong.Context) error {
	text := licence
	switch {
	case p.flags.Help:
		if err := ctx.PrintUsage(false); err != nil {
			return err
		}
		text = optionsHelp() + helpFooter
	case p.flags.Version:
		text = "warmcached " + version.Release + "\n"
	}
	_, err := io.WriteString(ctx.Stdout, text)
	return err
}

func optionsHelp() string {
	var text strings.Builder
	text.WriteString("\nExtended options, for -o\n")
	for _, o := range options {
		fmt.Fprintf(&text, "  %-26s %s\n", o.usage, o.help)
	}
	return text.String()
}
