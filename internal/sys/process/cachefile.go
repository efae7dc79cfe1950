package process

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// maxNameBytes leaves room for suffixes within the 255 bytes of a file name.
const maxNameBytes = 64

// ErrUnsafeFolder marks a default cache folder that someone else could read or
// may have planted, as opposed to one that merely cannot be created.
var ErrUnsafeFolder = errors.New("is not private")

// DefaultCacheFile returns the path of the cache file when -e is absent, and
// creates its folder. The uid is the one that the server runs as, after -u; the
// listener's name is config.Config.CacheName. If the folder cannot be created, the path comes with the error.
func DefaultCacheFile(uid int, listenerName string) (string, error) {
	return CacheFileIn(cacheBase(), uid, listenerName)
}

// CheckDefaultCacheFile gives the result of DefaultCacheFile, and creates nothing.
func CheckDefaultCacheFile(uid int, listenerName string) (string, error) {
	return cacheFileIn(cacheBase(), uid, listenerName, true)
}

// UnusedCacheFile is DefaultCacheFile for a server that will not use it. It creates nothing,
// and returns "" if the folder is unsafe.
func UnusedCacheFile(uid int, listenerName string) string {
	folder := userFolder(cacheBase(), uid)
	if errors.Is(checkPrivate(folder, uid), ErrUnsafeFolder) {
		return ""
	}
	return filepath.Join(folder, fileName(listenerName))
}

func userFolder(base string, uid int) string {
	return filepath.Join(base, "warmcached-"+strconv.Itoa(uid))
}

// CacheFileIn is DefaultCacheFile under another base folder than the system's.
func CacheFileIn(base string, uid int, listenerName string) (string, error) {
	return cacheFileIn(base, uid, listenerName, false)
}

func cacheFileIn(base string, uid int, listenerName string, dryRun bool) (string, error) {
	folder := userFolder(base, uid)
	path := filepath.Join(folder, fileName(listenerName))
	var err error
	if !dryRun {
		err = os.Mkdir(folder, 0o700)
	} else if err = unix.CheckCreate(folder); err == nil {
		return path, nil
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return path, fmt.Errorf("cache folder %q cannot be created: %w: name a file with -e", folder, cause(err))
	}
	if err := checkPrivate(folder, uid); err != nil {
		return "", err
	}
	return path, nil
}

// checkPrivate refuses a folder that is not uid's alone. Anyone can create
// names in the base folder, but it is sticky: nobody else can swap ours afterwards.
func checkPrivate(folder string, uid int) error {
	info, err := os.Lstat(folder)
	if err != nil {
		return fmt.Errorf("cache folder %q cannot be examined: %w: name a file with -e", folder, cause(err))
	}
	var fault string
	switch owner := int(info.Sys().(*unix.FileStat).Uid); {
	case info.Mode()&fs.ModeSymlink != 0:
		fault = "it is a symbolic link: remove it"
	case !info.IsDir():
		fault = "it is not a folder: remove it"
	case owner != uid:
		fault = fmt.Sprintf("it belongs to uid %d, not %d: have it removed", owner, uid)
	case info.Mode().Perm()&0o077 != 0:
		fault = fmt.Sprintf("its mode is %o: check what it holds and chmod it to 700", info.Mode().Perm())
	default:
		return nil
	}
	return fmt.Errorf("cache folder %q %w, since %s, or name a file with -e", folder, ErrUnsafeFolder, fault)
}

// fileName gives each listener name a file name of its own, without a slash.
func fileName(listenerName string) string {
	name := url.PathEscape(listenerName)
	if len(name) > maxNameBytes {
		sum := sha256.Sum256([]byte(listenerName))
		name = fmt.Sprintf("%x-%s", sum[:8], name[len(name)-maxNameBytes/2:])
	}
	return name + ".cache"
}
