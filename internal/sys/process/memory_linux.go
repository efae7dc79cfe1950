package process

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
)

// lockOwnMemory locks the process's private mappings one by one. To lock all that
// is mapped would take in the range that the cache file keeps for growing into,
// which is 1 TiB.
func lockOwnMemory() error {
	// Under a finite limit, locking future mappings would turn the heap's
	// growth past that limit into a crash.
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil && limit.Cur == unix.RLIM_INFINITY {
		if err := unix.Mlockall(unix.MCL_FUTURE | unix.MCL_ONFAULT); err != nil {
			return err
		}
	}
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(maps)) {
		var start, end uintptr
		var access string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &access); err != nil {
			return err
		}
		if !strings.HasPrefix(access, "r") || !strings.HasSuffix(access, "p") {
			continue
		}
		// Most of what the runtime maps is never touched, and need not be made resident.
		if err := sysmem.LockOnFault(start, end-start); err != nil {
			return err
		}
	}
	return nil
}
