package subject

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Uncache takes a synced file out of the page cache, as a reboot would.
func Uncache(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
}
