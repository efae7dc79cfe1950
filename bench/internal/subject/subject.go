// Package subject identifies, starts, watches and stops the servers under test.
package subject

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Kind is a server program, as it names itself.
type Kind string

// The programs whose flags this package knows.
const (
	Warmcached Kind = "warmcached"
	Memcached  Kind = "memcached"
	Pogocache  Kind = "pogocache"
	Floor      Kind = "floor" // bench/floor
)

// Subject is a server binary.
type Subject struct {
	Path    string
	Kind    Kind
	Version string
	// Args follow the benchmark's own flags.
	Args []string
	// Name stands for the subject in tables and errors.
	Name string
}

// Detect asks a binary, given by path or by its name on PATH, what it is.
func Detect(path string) (*Subject, error) {
	if _, err := exec.LookPath(path); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for _, flag := range []string{"-V", "--version"} {
		output, err := exec.CommandContext(ctx, path, flag).Output()
		if kind, version, ok := parseVersion(string(output)); ok && err == nil {
			return &Subject{Path: path, Kind: kind, Version: version, Name: string(kind) + " " + version}, nil
		}
	}
	return nil, fmt.Errorf("%q does not call itself warmcached, memcached or pogocache for -V or --version", path)
}

func parseVersion(output string) (kind Kind, version string, ok bool) {
	words := strings.Fields(output)
	if len(words) < 2 {
		return "", "", false
	}
	kind = Kind(words[0])
	return kind, words[1], kind == Warmcached || kind == Memcached || kind == Pogocache || kind == Floor
}

// CleanStop is the signal after which the subject keeps its cache.
func (s *Subject) CleanStop() syscall.Signal {
	if s.Kind == Memcached {
		return unix.SIGUSR1
	}
	return syscall.SIGTERM
}

// WarmStops lists every way to stop the subject that is worth timing a start after.
func (s *Subject) WarmStops() []syscall.Signal {
	if s.Kind == Warmcached {
		return []syscall.Signal{s.CleanStop(), syscall.SIGKILL}
	}
	return []syscall.Signal{s.CleanStop()}
}

// downtime is how long the subject must stay down: memcached drops its cache
// if it starts within a second of stopping.
func (s *Subject) downtime() time.Duration {
	if s.Kind == Memcached {
		return 2 * time.Second
	}
	return 0
}

func (s *Subject) flags(port int, file string, c Config) []string {
	if s.Kind == Floor {
		return []string{"-p", strconv.Itoa(port), "--value-bytes", strconv.Itoa(c.ValueBytes)}
	}
	flags := []string{"-p", strconv.Itoa(port), "-t", strconv.Itoa(max(c.Threads, 1)), "-m", strconv.Itoa(c.Megabytes)}
	hostFlag, fileFlag := "-l", "-e"
	if s.Kind == Pogocache {
		hostFlag, fileFlag = "-h", "--persist"
	}
	host := loopback
	if c.TLS {
		host = "notls:" + loopback // For filling it, and for stats.
	}
	flags = append(flags, hostFlag, host)
	if s.Kind == Warmcached || c.Restartable {
		flags = append(flags, fileFlag, file)
	}
	if s.Kind == Memcached && os.Geteuid() == 0 {
		flags = append(flags, "-u", "root")
	}
	return append(flags, s.Args...)
}
