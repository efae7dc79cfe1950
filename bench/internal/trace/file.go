package trace

import (
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

const fileKeyBytes = 4

// Open reads a trace of big-endian 32-bit keys from a .be32 file, or from a .gz
// or .bz2 of one. Values are 400 to 4,000 bytes.
func Open(path string) (Trace, error) {
	keys, err := readKeys(path)
	if err != nil {
		return Trace{}, fmt.Errorf("trace %q: %w", path, err)
	}
	reads := make([]wire.ID, len(keys)/fileKeyBytes)
	for i := range reads {
		reads[i] = wire.ID(binary.BigEndian.Uint32(keys[i*fileKeyBytes:]))
	}
	name, _, _ := strings.Cut(filepath.Base(path), ".")
	return Trace{Name: name, Keys: reads, Size: wire.Sizes{Min: 400, Max: 4000}.Of}, nil
}

func readKeys(path string) ([]byte, error) {
	stored, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	keys, err := decompress(bytes.NewReader(stored), filepath.Ext(path))
	if err != nil {
		return nil, err
	}
	all, err := io.ReadAll(keys)
	if err == nil && (len(all) == 0 || len(all)%fileKeyBytes != 0) {
		err = fmt.Errorf("it holds %d bytes: expected one or more keys of %d bytes each", len(all), fileKeyBytes)
	}
	return all, err
}

func decompress(r io.Reader, extension string) (io.Reader, error) {
	switch extension {
	case ".be32":
		return r, nil
	case ".bz2":
		return bzip2.NewReader(r), nil
	case ".gz":
		return gzip.NewReader(r)
	}
	return nil, fmt.Errorf("unknown extension %q: name it .be32, .gz or .bz2", extension)
}
