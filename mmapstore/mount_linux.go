package mmapstore

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// mountID changes when the file's filesystem is mounted from its device anew, and
// is zero where that cannot be told.
//
// The kernel's own mount ids will not do: every container has new ones for the
// same volume. But these filesystems make a folder in sysfs when they first read a
// device, which all containers share, and sysfs never gives an inode number twice.
func mountID(handle *os.File) uint64 {
	var fs unix.Statfs_t
	var file, folder unix.Stat_t
	if unix.Fstatfs(int(handle.Fd()), &fs) != nil || unix.Fstat(int(handle.Fd()), &file) != nil {
		return 0
	}
	var driver string
	switch uint32(fs.Type) { // The field's type depends on the processor.
	case unix.EXT4_SUPER_MAGIC:
		driver = "ext4"
	case unix.XFS_SUPER_MAGIC:
		driver = "xfs"
	case unix.F2FS_SUPER_MAGIC:
		driver = "f2fs"
	default:
		return 0
	}
	device, err := os.Readlink(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(file.Dev), unix.Minor(file.Dev)))
	if err != nil || unix.Stat(filepath.Join("/sys/fs", driver, filepath.Base(device)), &folder) != nil {
		return 0
	}
	return folder.Ino
}
