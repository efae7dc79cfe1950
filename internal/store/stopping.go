package store

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// A server that is stopping holds the lock of an empty file beside its memory file. That tells a
// new server to wait, however long the save takes. A kill releases the lock.
const stoppingSuffix = ".stopping"

// markStopping returns the function that takes the mark away. Without the mark a new server only
// gives up sooner, so failures are ignored.
func markStopping(memoryFile string) (unmark func()) {
	path := canonical(memoryFile) + stoppingSuffix
	_ = os.Remove(path) // Left by a kill, if it is there at all.
	file, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return func() {}
	}
	_ = unix.Flock(int(file.Fd()), unix.LOCK_EX)
	return func() { _ = errors.Join(os.Remove(path), file.Close()) }
}

// AwaitStop waits until a server that is stopping on the cache has let go of everything. It
// reports whether there was one, and ctx has not ended first.
func AwaitStop(ctx context.Context, options Options) bool {
	o := options.withDefaults()
	return slices.ContainsFunc(append(o.aliases(), o.Cache.Path), func(path string) bool { return awaitStopOn(ctx, path, o.Cache.Log) })
}

func awaitStopOn(ctx context.Context, memoryFile string, log *slog.Logger) bool {
	if memoryFile == "" {
		return false
	}
	file, err := os.OpenFile(canonical(memoryFile)+stoppingSuffix, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	stopping := func() bool { return errors.Is(unix.Flock(int(file.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK) }
	if !stopping() {
		return false
	}
	log.Info("waiting for the last server, which is stopping", "file", memoryFile)
	for pause := shortestPoll; stopping(); pause = nextPoll(pause) {
		if !sleep(ctx, pause) {
			return false
		}
	}
	return true
}
