package process

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// cacheBase is the folder that holds every user's cache folder.
func cacheBase() string { return "/dev/shm" }

// stayDumpable undoes Linux's rule that a process which changed its user dumps no core.
func stayDumpable() error {
	if err := unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("-r: cannot allow core dumps: %w", err)
	}
	return nil
}
