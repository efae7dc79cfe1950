package process

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func expectContents(t *testing.T, path, want string) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s holds %q, %v; want %q", path, got, err, want)
	}
}

func TestPIDFileReplacesAStaleOneAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "pid")
	check(t, os.WriteFile(path, []byte("1\n"), 0o600))
	check(t, WritePIDFile(path))
	expectContents(t, path, fmt.Sprintln(os.Getpid()))
	check(t, RemovePIDFile(path))
	check(t, RemovePIDFile(path))
	if left, err := os.ReadDir(dir); err != nil || len(left) != 0 {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestSuccessorsPIDFileStays(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pid")
	check(t, os.WriteFile(path, []byte("1"+pidLine()), 0o600))
	check(t, RemovePIDFile(path))
	expectContents(t, path, "1"+pidLine())
}

func TestPIDFileReplacesNothingElse(t *testing.T) {
	dir := t.TempDir()
	data, link, contents := filepath.Join(dir, "data"), filepath.Join(dir, "link"), strings.Repeat("x", 100)
	check(t, os.WriteFile(data, []byte(contents), 0o600))
	check(t, os.Symlink("data", link))
	for path, want := range map[string]string{
		data: "not a pid file", link: "not a pid file", dir: "not a pid file",
		filepath.Join(dir, "absent", "pid"): "no such file or directory",
	} {
		if err := WritePIDFile(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", path, err, want)
		}
	}
	expectContents(t, link, contents)
}

func pidFileRole(path string) error {
	err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chown(path, 54321, 54321), os.Chmod(".", 0o755), becomeUser("54321"))
	err = errors.Join(err, WritePIDFile(path))
	if err != nil {
		return err
	}
	contents, err := os.ReadFile(path)
	fmt.Println("ours:", string(contents) == pidLine())
	return err
}

func TestOwnPIDFileInRootsFolder(t *testing.T) {
	needRoot(t)
	expectRole(t, "pidfile", "pid", "ours: true")
}
