package disk

import (
	"errors"
	"syscall"
)

// IsFault reports whether an error is the disk's doing, and no mistake in the settings.
func IsFault(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.EROFS || errno == syscall.EIO || errno == syscall.ENOSPC || errno == syscall.EDQUOT
}
