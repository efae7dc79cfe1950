package unix

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// CheckCreate returns the error with which making a new file or folder at a path would fail. It
// makes nothing.
func CheckCreate(path string) error {
	_, err := os.Lstat(path)
	switch pathErr, _ := errors.AsType[*fs.PathError](err); {
	case err == nil:
		err = fs.ErrExist
	case errors.Is(err, fs.ErrNotExist):
		err = Access(filepath.Dir(path), W_OK|X_OK)
	default:
		err = pathErr.Err
	}
	if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return nil
}
