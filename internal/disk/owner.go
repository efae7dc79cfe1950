package disk

import (
	"io/fs"
	"os"
	"path/filepath"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// GiveToFolderOwner has root hand a file that it has just made to the user who owns its folder.
// Or a service could not open what one run with sudo has left. A folder that is shared, as /tmp
// is, says nothing of whose the file is.
func GiveToFolderOwner(file *os.File) {
	if os.Geteuid() != 0 {
		return
	}
	folder, folderErr := os.Stat(filepath.Dir(file.Name()))
	named, namedErr := os.Lstat(file.Name())
	open, openErr := file.Stat()
	if folderErr != nil || namedErr != nil || openErr != nil || folder.Mode()&fs.ModeSticky != 0 {
		return
	}
	// That user could have put a link to someone else's file under the name.
	if !os.SameFile(named, open) || !open.IsDir() && open.Sys().(*unix.FileStat).Nlink != 1 {
		return
	}
	if owner := folder.Sys().(*unix.FileStat); owner.Uid != 0 {
		_ = file.Chown(int(owner.Uid), int(owner.Gid)) // Not every filesystem has owners.
	}
}
