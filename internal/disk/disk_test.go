package disk_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"path/filepath"
	"slices"
	"testing"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// onBoth runs a test on the real file system and on the model, which must agree.
func onBoth(t *testing.T, test func(t *testing.T, system disk.FS, folder string)) {
	for name, system := range map[string]disk.FS{"os": disk.OS{}, "model": disktest.New()} {
		t.Run(name, func(t *testing.T) {
			folder := filepath.Join(t.TempDir(), "a", "b")
			must(t, system.MakeFolder(folder))
			test(t, system, folder)
		})
	}
}

func TestBlocksComeBackFromADirectFile(t *testing.T) {
	onBoth(t, func(t *testing.T, system disk.FS, folder string) {
		file, err := system.Open(filepath.Join(folder, "f"), disk.Create|disk.Direct)
		must(t, err)
		defer file.Close()
		w, sizes := disk.NewWriter(file, disk.PageSize), []int{0, 1, 5000, 100_000, 7}
		var extents []disk.Extent
		for i, size := range sizes {
			extents = append(extents, w.Append(1, uint64(i), []byte("<"), bytes.Repeat([]byte{byte(i)}, size)))
			if i%2 == 0 {
				must(t, w.Flush())
			}
		}
		must(t, file.Sync())
		var r disk.Reader
		for i, size := range sizes {
			_, payload, err := r.ReadBlock(file, extents[i], uint64(i))
			if err != nil || !bytes.Equal(payload, append([]byte("<"), bytes.Repeat([]byte{byte(i)}, size)...)) {
				t.Errorf("block %d: %d bytes, %v", i, len(payload), err)
			}
		}
		must(t, file.Truncate(extents[3].End()-1))
		for _, i := range []int{3, 4} {
			if _, _, err := r.ReadBlock(file, extents[i], uint64(i)); !errors.Is(err, disk.ErrDamaged) {
				t.Errorf("block %d, cut off: %v", i, err)
			}
		}
	})
}

func TestFilesAreListedLockedAndRemoved(t *testing.T) {
	onBoth(t, func(t *testing.T, system disk.FS, folder string) {
		path := filepath.Join(folder, "f")
		writer, err := system.Open(path, disk.Create)
		must(t, err)
		must(t, errors.Join(writer.TryLock(), writer.Allocate(8192), writer.Allocate(10), system.SyncFolder(folder)))
		reader, err := system.Open(path, disk.ReadOnly)
		must(t, err)
		defer reader.Close()
		if size, _ := reader.Size(); size != 8192 {
			t.Errorf("size %d", size)
		}
		if err := reader.TryLock(); !errors.Is(err, disk.ErrLocked) {
			t.Errorf("a second lock: %v", err)
		}
		must(t, errors.Join(writer.Close(), reader.TryLock()))
		if names, _ := system.List(folder); !slices.Equal(names, []string{"f"}) {
			t.Errorf("listed %q", names)
		}
		must(t, system.Remove(path))
		if _, err := system.Open(path, 0); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("opening a removed file: %v", err)
		}
	})
}

func TestAnyChangeToABlockIsNoticed(t *testing.T) {
	const salt = 0x0102030405060708
	block := disk.AppendBlock(nil, 3, salt, []byte("payload"))
	covered := append(binary.LittleEndian.AppendUint64(nil, salt), block[4:]...)
	if binary.LittleEndian.Uint32(block) != crc32.Checksum(covered, crc32.MakeTable(crc32.Castagnoli)) {
		t.Error("the checksum is not the documented one")
	}
	refused := func(what string, b []byte, salt uint64) {
		if _, _, err := disk.ParseBlock(b, salt); err == nil {
			t.Errorf("%s passed: %x", what, b)
		}
	}
	refused("another salt", block, salt+1)
	refused("blank space", make([]byte, 64), 0)
	for bit := range len(block) * 8 {
		flipped := bytes.Clone(block)
		flipped[bit/8] ^= 1 << (bit % 8)
		refused("a flip", flipped, salt)
		refused("a prefix", block[:bit/8], salt)
	}
}
