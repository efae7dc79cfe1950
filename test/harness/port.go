package harness

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// FreePort returns a loopback port that stays the test's own, even while nothing
// listens on it: it lies below the range that the kernel hands out, and a lock
// keeps other test processes off it.
func FreePort(t testing.TB) int {
	t.Helper()
	const first, count = 21000, 2000
	dir := filepath.Join(os.TempDir(), "warmcached-test-ports-"+strconv.Itoa(os.Geteuid()))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	for port := first; port < first+count; port++ {
		lock, err := os.OpenFile(filepath.Join(dir, strconv.Itoa(port)), os.O_CREATE|os.O_RDONLY, 0o600)
		if err != nil {
			t.Fatal(err)
		}
		if unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil && bindable(port) {
			t.Cleanup(func() { _ = lock.Close() })
			return port
		}
		_ = lock.Close()
	}
	t.Fatal("no free port")
	return 0
}

func bindable(port int) bool {
	listener, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	return err == nil && listener.Close() == nil
}
