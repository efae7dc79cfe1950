package process

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

// maxPIDFileBytes is more than any process id needs. A larger file is something else.
const maxPIDFileBytes = 32

// WritePIDFile implements -P. A reader sees the old id or the new one, never a
// part, unless the folder is not writable and only the file itself is writable.
func WritePIDFile(path string) error {
	info, err := os.Lstat(path)
	exists := err == nil
	if exists && (!info.Mode().IsRegular() || info.Size() > maxPIDFileBytes) {
		return fmt.Errorf("pid file %q would replace something that is not a pid file: choose another path for -P", path)
	}
	err = replaceFile(path, pidLine())
	if exists && errors.Is(err, fs.ErrPermission) {
		err = os.WriteFile(path, []byte(pidLine()), 0o644)
	}
	if err != nil {
		return fmt.Errorf("pid file %q cannot be written: %w: give -P a path in a folder that uid %d can write to",
			path, cause(err), os.Geteuid())
	}
	return nil
}

// RemovePIDFile removes the file if it still names this process. After a
// takeover it names the successor, and stays.
func RemovePIDFile(path string) error {
	contents, err := os.ReadFile(path)
	if err == nil && string(contents) == pidLine() {
		err = os.Remove(path)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("pid file %q cannot be removed: %w", path, cause(err))
	}
	return nil
}

func pidLine() string {
	return strconv.Itoa(os.Getpid()) + "\n"
}

func replaceFile(path, contents string) error {
	temp, err := os.CreateTemp(filepath.Dir(path), ".pid-*")
	if err != nil {
		return err
	}
	_, err = temp.WriteString(contents)
	err = errors.Join(err, temp.Chmod(0o644), temp.Close())
	if err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		os.Remove(temp.Name())
	}
	return err
}

// cause strips the operation and path from an error, for a message that names the path itself.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}
