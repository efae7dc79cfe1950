package process

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func folderOf(base string, uid int) string {
	return filepath.Join(base, fmt.Sprint("warmcached-", uid))
}

func TestEachListenerGetsItsOwnFileInAPrivateFolder(t *testing.T) {
	base, uid := t.TempDir(), os.Geteuid()
	long := strings.Repeat("/deep", 100)
	for _, name := range []string{"11211", "11211@::1", "/run/a/b", "/run/a%2Fb", "/../x", "/a" + long, "/b" + long} {
		path, err := CacheFileIn(base, uid, name)
		check(t, err)
		if again, err := CacheFileIn(base, uid, name); err != nil || again != path || filepath.Dir(path) != folderOf(base, uid) {
			t.Errorf("%s: got %s, then %s, %v", name, path, again, err)
		}
		file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
		check(t, err)
		check(t, file.Close())
	}
	// A changed name would make an upgraded server start cold.
	expectContents(t, filepath.Join(folderOf(base, uid), "11211.cache"), "")
	if info, err := os.Stat(folderOf(base, uid)); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("folder: %v, %v", info, err)
	}
}

func TestUnsafeCacheFolders(t *testing.T) {
	me := os.Geteuid()
	for _, c := range []struct {
		want  string
		uid   int
		plant func(path string) error
	}{
		{"symbolic link", me, func(path string) error { return os.Symlink(t.TempDir(), path) }},
		{"not a folder", me, func(path string) error { return os.WriteFile(path, nil, 0o600) }},
		{"mode is 750", me, func(path string) error { return errors.Join(os.Mkdir(path, 0o700), os.Chmod(path, 0o750)) }},
		{"belongs to uid", me + 1, func(path string) error { return os.Mkdir(path, 0o700) }},
	} {
		base := t.TempDir()
		check(t, c.plant(folderOf(base, c.uid)))
		if _, err := CacheFileIn(base, c.uid, "11211"); !errors.Is(err, ErrUnsafeFolder) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestMissingBaseIsNotUnsafe(t *testing.T) {
	_, err := CacheFileIn(filepath.Join(t.TempDir(), "absent"), os.Geteuid(), "11211")
	if !errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrUnsafeFolder) {
		t.Errorf("got %v", err)
	}
}
