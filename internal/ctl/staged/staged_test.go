package staged

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectFolder(t *testing.T, dir string, want int) {
	t.Helper()
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != want {
		t.Errorf("the folder has %v (%v), want %d entries", entries, err, want)
	}
}

func TestOnlyReplaceReplacesAndItKeepsALink(t *testing.T) {
	dir := t.TempDir()
	target, link := filepath.Join(dir, "target"), filepath.Join(dir, "link")
	check(t, errors.Join(os.WriteFile(target, []byte("old"), 0o644), os.Symlink(target, link)))
	f, err := Create(link)
	check(t, err)
	_, err = f.WriteString("new")
	check(t, err)
	if err := f.Add(); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Add: %v", err)
	}
	check(t, f.Replace())
	f.Discard()
	if text, err := os.ReadFile(target); string(text) != "new" {
		t.Errorf("got %q, %v", text, err)
	}
	expectFolder(t, dir, 2)
}

func TestASignalLeavesNothing(t *testing.T) {
	const variable = "STAGED_TEST_FOLDER"
	if dir := os.Getenv(variable); dir != "" {
		_, err := Create(filepath.Join(dir, "file"))
		check(t, errors.Join(err, syscall.Kill(os.Getpid(), syscall.SIGTERM)))
		time.Sleep(time.Minute)
		return
	}
	dir, child := t.TempDir(), exec.Command(os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), variable+"="+dir)
	if err := child.Run(); err == nil || child.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGTERM {
		t.Errorf("it ended with %v", err)
	}
	expectFolder(t, dir, 0)
}
