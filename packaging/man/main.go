// Man writes the man pages. What they say of flags and verbs comes from the
// programs' own help, so the two cannot drift apart.
//
// Usage:
//
//	man PROGRAM_FOLDER PAGE_FOLDER UNIX_TIME
package main

import (
	"bytes"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"
	"time"
)

//go:embed *.1.in
var templates embed.FS

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "man:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 3 {
		return errors.New("usage: man PROGRAM_FOLDER PAGE_FOLDER UNIX_TIME")
	}
	programs, pages := args[0], args[1]
	seconds, err := strconv.ParseInt(args[2], 10, 64)
	if err != nil {
		return err
	}
	all, err := template.ParseFS(templates, "*.1.in")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(pages, 0o755); err != nil {
		return err
	}
	for _, t := range all.Templates() {
		name := strings.TrimSuffix(t.Name(), ".1.in")
		var text bytes.Buffer
		if err := t.Execute(&text, page{filepath.Join(programs, name), time.Unix(seconds, 0).UTC()}); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(pages, name+".1"), text.Bytes(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// page is what a template can ask about its program.
type page struct {
	program string
	Time    time.Time
}

// Version returns the program's name and release.
func (p page) Version() (string, error) {
	line, err := p.output("--version")
	release, _, _ := strings.Cut(line, " (")
	return release, err
}

// Help returns the help of the program, or of one of its verbs.
func (p page) Help(verb ...string) (help, error) {
	text, err := p.output(append(verb, "--help")...)
	return parseHelp(text), err
}

func (p page) output(args ...string) (string, error) {
	cmd := exec.Command(p.program, args...)
	cmd.Env, cmd.Stderr = []string{"COLUMNS=80"}, os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", cmd, err)
	}
	return strings.TrimSpace(string(out)), nil
}
