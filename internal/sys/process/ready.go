package process

import (
	"os"
	"strconv"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// readyVariable names a descriptor on which the service's reload command waits for
// the outcome of a takeover. It is outside WARMCACHED_*, which holds settings.
const readyVariable = "_WARMCACHED_READY_FD"

// ReadyPipe is the pipe to whoever waits for this process to serve. If the process
// fails, the other end reads nothing.
type ReadyPipe struct{ file *os.File }

// TakeReadyPipe returns the pipe that the environment names, if any, and keeps it
// from passing on to a successor.
func TakeReadyPipe() ReadyPipe {
	fd, err := strconv.Atoi(os.Getenv(readyVariable))
	os.Unsetenv(readyVariable)
	if err != nil || fd <= unix.Stderr {
		return ReadyPipe{}
	}
	unix.CloseOnExec(fd)
	return ReadyPipe{os.NewFile(uintptr(fd), "ready pipe")}
}

// Ready says that this process serves.
func (p ReadyPipe) Ready() {
	if p.file != nil {
		_, _ = p.file.WriteString("ready\n") // An error only means that nobody is waiting any more.
		_ = p.file.Close()
	}
}
