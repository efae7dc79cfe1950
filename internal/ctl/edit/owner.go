package edit

import (
	"fmt"
	"os"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// giveTo has root hand a file that it made to the owner of another, since a service
// could not open a cache of root's. It goes by the descriptor: in that owner's folder,
// the name may lead anywhere by now.
func giveTo(file *os.File, like os.FileInfo) error {
	info, err := file.Stat()
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := like.Sys().(*unix.FileStat)
	if has := info.Sys().(*unix.FileStat); has.Uid == owner.Uid && has.Gid == owner.Gid {
		return nil
	}
	if err := file.Chown(int(owner.Uid), int(owner.Gid)); err != nil {
		return fmt.Errorf("cannot give the cache to user %d: %w: run warmctl as that user", owner.Uid, err)
	}
	return nil
}
