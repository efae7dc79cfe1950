package subject

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// With returns the subject with further arguments, under a name that shows them.
func (s *Subject) With(label string, args ...string) *Subject {
	other := *s
	other.Name, other.Args = s.Name+" "+label, slices.Concat(s.Args, args)
	return &other
}

// WrittenBytes returns how much the server has had written to disks.
func (s *Server) WrittenBytes() (int64, error) { return s.procField("io", "write_bytes:") }

// AnonymousBytes returns the server's resident memory apart from mapped files.
func (s *Server) AnonymousBytes() (int64, error) {
	kilobytes, err := s.procField("status", "RssAnon:")
	return kilobytes << 10, err
}

// FootprintBytes returns the server's resident memory. Its cache file counts with all its
// blocks, mapped or not.
func (s *Server) FootprintBytes() (int64, error) {
	resident, residentErr := s.procField("status", "VmRSS:")
	mapped, mappedErr := s.procField("status", "RssShmem:")
	var blocks int64
	if info, err := os.Stat(s.File()); err == nil { // A peer may have no file.
		blocks = info.Sys().(*unix.FileStat).Blocks
	}
	return (resident-mapped)<<10 + max(mapped<<10, blocks*512), errors.Join(residentErr, mappedErr)
}

func (s *Server) procField(file, label string) (n int64, err error) {
	path := fmt.Sprintf("/proc/%d/%s", s.process.Pid, file)
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), "\n"+label)
	if _, err := fmt.Sscan(rest, &n); err != nil {
		return 0, fmt.Errorf("%s has no %s %w", path, label, err)
	}
	return n, nil
}
