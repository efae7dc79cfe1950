package sysmem

import "golang.org/x/sys/unix"

// LockOnFault keeps each page of an address range in memory from its first use on.
// It touches none of them.
func LockOnFault(start, length uintptr) error {
	const onFault = 1 // MLOCK_ONFAULT
	if _, _, errno := unix.Syscall(unix.SYS_MLOCK2, start, length, onFault); errno != 0 {
		return errno
	}
	return nil
}
