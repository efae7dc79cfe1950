package process

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// spareFiles is room for the descriptors that are not clients: listeners,
// event loops, the cache file, logs and metrics.
const spareFiles = 256

// Options are the flags that change what the process may do.
type Options struct {
	User       string // -u; ignored unless running as root
	MaxConns   int    // -c
	CoreDumps  bool   // -r
	LockMemory bool   // -k; this only raises the limit, for a later LockMemory
}

// Prepare raises the resource limits while it still may, then gives up root.
// The notices are lines for the log.
func Prepare(o Options) (notices []string, err error) {
	wanted := uint64(o.MaxConns) + spareFiles
	files, err := raiseLimit(unix.RLIMIT_NOFILE, wanted)
	if err != nil {
		return nil, fmt.Errorf("-c: cannot raise the limit on open files: %w", err)
	}
	if files < wanted {
		notices = append(notices, fmt.Sprintf(
			"-c %d wants %d open files but the limit is %d, so fewer clients may fit: raise ulimit -n or LimitNOFILE, or lower -c",
			o.MaxConns, wanted, files))
	}
	if o.LockMemory {
		if _, err := raiseLimit(unix.RLIMIT_MEMLOCK, unix.RLIM_INFINITY); err != nil {
			return nil, fmt.Errorf("-k: cannot raise the limit on locked memory: %w", err)
		}
	}
	if o.CoreDumps {
		if err := enableCoreDumps(); err != nil {
			return nil, err
		}
	}
	if o.User != "" && os.Geteuid() == 0 {
		if err := becomeUser(o.User); err != nil {
			return nil, err
		}
	}
	if o.CoreDumps {
		return notices, stayDumpable()
	}
	return notices, nil
}

// LockMemory implements -k: it has lockCache lock the cache, and locks the rest of
// the process. The server can run on after an error, as memcached does.
func LockMemory(lockCache func() error) error {
	err := lockCache()
	if err == nil {
		err = lockOwnMemory()
	}
	if err != nil {
		return fmt.Errorf("-k: cannot lock memory: %w: set ulimit -l or LimitMEMLOCK to unlimited", err)
	}
	return nil
}

func enableCoreDumps() error {
	size, err := raiseLimit(unix.RLIMIT_CORE, unix.RLIM_INFINITY)
	if err != nil {
		return fmt.Errorf("-r: cannot raise the limit on core files: %w", err)
	}
	if size == 0 {
		return errors.New("-r: the hard limit on core files is 0: raise ulimit -Hc or LimitCORE")
	}
	// By default the runtime exits after a panic, which leaves no core.
	debug.SetTraceback("crash")
	return nil
}

// raiseLimit brings a soft limit up to wanted, or as near as the hard limit
// allows if that cannot be raised. It returns the soft limit now in force.
func raiseLimit(resource int, wanted uint64) (uint64, error) {
	var limit unix.Rlimit
	if err := unix.Getrlimit(resource, &limit); err != nil {
		return 0, err
	}
	for _, target := range []uint64{wanted, min(wanted, limit.Max)} {
		if target > limit.Cur && unix.Setrlimit(resource, &unix.Rlimit{Cur: target, Max: max(target, limit.Max)}) == nil {
			return target, nil
		}
	}
	return limit.Cur, nil
}

// ReserveFiles grows the table of descriptors to hold so many clients. Linux makes
// a threaded process wait for milliseconds each time that the table doubles, which
// is better done before clients are waiting.
func ReserveFiles(clients int) {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return
	}
	last := min(uint64(clients)+spareFiles, limit.Cur) - 1
	if fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, int(last)); err == nil {
		_ = unix.Close(fd)
	}
}
