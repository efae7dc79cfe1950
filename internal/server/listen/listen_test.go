package listen

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"testing"

	"github.com/warmcached/warmcached/internal/server/config"
)

func TestUnixSocketHasAFileOnlyWhileItListens(t *testing.T) {
	t.Chdir(t.TempDir()) // The folder's own path may be too long for a socket.
	spec, options := config.Listener{Transport: config.Unix, Path: "socket"}, Options{Backlog: 1, UnixMask: 0o700, BindOnly: true}
	first, firstErr := Open(spec, options)
	second, secondErr := Open(spec, options)
	if err := errors.Join(firstErr, secondErr); err != nil {
		t.Fatal(err)
	}
	defer first[0].Close()
	if _, err := os.Lstat(spec.Path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("before Listen: %v", err)
	}
	if err := first[0].Listen(options); err != nil {
		t.Fatal(err)
	}
	if second[0].Listen(options) == nil {
		t.Error("two sockets listen on one path")
	}
	second[0].Close() // It must leave the first one's file.
	conn, err := net.Dial("unix", spec.Path)
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.Close()
}
