//go:build clients && linux

// Package manual runs the commands of the manual as they are written.
//
// In a console block, a line that starts with "$ " is a command. The lines after it must appear
// in its output in that order, and "..." stands for any text. Commands that need root, a registry
// or a cluster are in sh blocks, which are not run here. test/vm runs those with sudo, and
// test/ship those that fetch the module.
package manual

import (
	"context"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// isolate gives a page its own ports, processes and files. Its servers end with it.
var isolate = []string{"--map-root-user", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"}

const setUp = `set -e -o pipefail
exec 2>&1
ip link set lo up
mount -t tmpfs none /mnt
cp "$@" /mnt
mount -t tmpfs none /tmp
mount -t tmpfs none /dev/shm
mkdir /tmp/home
cd /tmp/home
`

const separator = "\n=== next command\n"

func TestCommandsRunAsWritten(t *testing.T) {
	if out, err := exec.Command("unshare", append(isolate, "true")...).CombinedOutput(); err != nil {
		t.Skipf("no private namespaces here: %v %s", err, out)
	}
	for _, page := range []string{"README.md", "docs/operations.md", "docs/security.md", "docs/persistence.md", "docs/warmctl.md"} {
		t.Run(filepath.Base(page), func(t *testing.T) {
			t.Parallel()
			commands := readCommands(t, filepath.Join("../..", page))
			outputs, err := run(t, commands)
			if err != nil {
				t.Fatalf("%s\n%s\n%v", commands[max(len(outputs)-2, 0)].line, outputs[len(outputs)-1], err)
			}
			for i, c := range commands {
				if !c.expected().MatchString(outputs[i+1]) {
					t.Errorf("%s\nprints:\n%s\nbut the page shows:\n%s", c.line, outputs[i+1], strings.Join(c.output, "\n"))
				}
			}
		})
	}
}

type command struct {
	line   string
	output []string
}

func (c command) expected() *regexp.Regexp {
	pattern := "(?m)"
	for _, line := range c.output {
		line = strings.NewReplacer(" ... ", "...", "... ", "...", " ...", "...").Replace(line)
		pattern += `(?s:.*)^` + strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*") + `\r?$`
	}
	return regexp.MustCompile(pattern)
}

func readCommands(t *testing.T, path string) (commands []command) {
	for _, block := range harness.CodeBlocks(t, read(t, path), "console") {
		for line := range strings.Lines(block) {
			line = strings.TrimSpace(line)
			if rest, ok := strings.CutPrefix(line, "$ "); ok {
				commands = append(commands, command{line: rest})
			} else if last := &commands[len(commands)-1]; strings.HasSuffix(last.line, `\`) || strings.HasSuffix(last.line, "|") {
				last.line += "\n" + line
			} else {
				last.output = append(last.output, line)
			}
		}
	}
	if len(commands) == 0 {
		t.Fatal("the page has no commands")
	}
	return commands
}

// run returns the output of the set-up, and then that of each command up to the first that fails.
func run(t *testing.T, commands []command) ([]string, error) {
	script := setUp
	for _, c := range commands {
		script += "printf '" + separator + "'\n" + c.line + "\n"
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	shell := exec.CommandContext(ctx, "unshare",
		append(isolate, "bash", "-c", script, "bash", harness.Program(t, "warmcached"), harness.Program(t, "warmctl"))...)
	shell.Env = []string{"HOME=/tmp/home", "PATH=/mnt:/usr/sbin:/usr/bin:/sbin:/bin"}
	out, err := shell.Output()
	return strings.Split(string(out), separator), err
}
