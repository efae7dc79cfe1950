package staged

import (
	"bufio"
	"fmt"
	"io"
	"os"
)

// Scratch is a file with no name, in the system's folder for them. It is written
// first, and then read from its start.
type Scratch struct {
	file *os.File
	out  *bufio.Writer
	in   *bufio.Reader
}

// NewScratch returns an empty file, which goes when it is closed.
func NewScratch() (*Scratch, error) {
	file, err := os.CreateTemp("", "warmctl-*")
	if err != nil {
		return nil, cannotScratch(err)
	}
	return &Scratch{file, bufio.NewWriter(file), bufio.NewReader(file)}, os.Remove(file.Name())
}

func (s *Scratch) Write(b []byte) (int, error) {
	n, err := s.out.Write(b)
	return n, cannotScratch(err)
}

// Rewind ends the writing. The next read is of the first byte.
func (s *Scratch) Rewind() error {
	err := s.out.Flush()
	if err == nil {
		_, err = s.file.Seek(0, io.SeekStart)
		s.in.Reset(s.file)
	}
	return cannotScratch(err)
}

func (s *Scratch) Read(b []byte) (int, error) { return s.in.Read(b) }

// Close gives the file's room back. It does nothing on nil.
func (s *Scratch) Close() {
	if s != nil {
		_ = s.file.Close() // Nothing in it is wanted any more.
	}
}

func cannotScratch(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot write a scratch file in %q: %w: set TMPDIR to another folder", os.TempDir(), cause(err))
}
