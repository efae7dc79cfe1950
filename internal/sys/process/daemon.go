// Package process fits the server into its operating system: detaching, the
// pid file, privileges, resource limits, systemd, and the default cache file.
package process

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

const (
	// daemonVariable marks the detached copy. It is outside WARMCACHED_*, which holds settings.
	daemonVariable = "_WARMCACHED_DAEMON"
	// readyFD is the detached copy's end of the pipe: the first of exec.Cmd.ExtraFiles.
	readyFD = 3
)

// Daemon is the detached server's pipe to the process that started it.
type Daemon struct {
	ready *os.File
}

// Daemonize implements -d. Go cannot fork, so it runs the program again in a
// new session, with the same arguments, environment and working directory.
//
// In that copy it returns a Daemon at once. In the original it waits until the
// copy is ready or has ended, and returns nil and the status to exit with. Until
// it is ready the copy shares standard error, so that its notices, its error
// or its panic reach whoever started it.
func Daemonize() (daemon *Daemon, status int) {
	if os.Getenv(daemonVariable) != "" {
		// Neither the mark nor the pipe may pass to a successor that this copy starts.
		os.Unsetenv(daemonVariable)
		unix.CloseOnExec(readyFD)
		return &Daemon{ready: os.NewFile(readyFD, "readiness pipe")}, 0
	}
	status, err := launch()
	if err != nil {
		fmt.Fprintf(os.Stderr, "warmcached: -d: %v\n", err)
	}
	return nil, status
}

// Ready lets the original process exit with status 0. Unless keepStderr is set
// it first points standard error at /dev/null, so that the server holds no
// terminal or pipe open. On a nil Daemon it does nothing.
func (d *Daemon) Ready(keepStderr bool) error {
	if d == nil {
		return nil
	}
	defer d.ready.Close()
	if !keepStderr {
		// Standard output has been /dev/null from the start.
		if err := unix.Dup2(unix.Stdout, unix.Stderr); err != nil {
			return fmt.Errorf("detach from standard error: %w", err)
		}
	}
	// A broken pipe only means that nobody is waiting any more.
	if _, err := d.ready.Write([]byte{1}); err != nil && !errors.Is(err, unix.EPIPE) {
		return fmt.Errorf("report readiness: %w", err)
	}
	return nil
}

// launch starts the copy and waits until it is ready or has ended. The error is for failures
// that the copy cannot have reported itself.
func launch() (status int, err error) {
	program, err := os.Executable()
	if err != nil {
		return 1, fmt.Errorf("cannot find this program to start it in the background: %w", err)
	}
	reader, writer, err := os.Pipe()
	if err != nil {
		return 1, err
	}
	defer reader.Close()
	child := &exec.Cmd{
		Path:        program,
		Args:        os.Args,
		Env:         append(os.Environ(), daemonVariable+"=1"),
		Stderr:      os.Stderr,
		ExtraFiles:  []*os.File{writer},
		SysProcAttr: unix.NewSession(),
	}
	err = child.Start()
	writer.Close()
	if err != nil {
		return 1, fmt.Errorf("cannot start in the background: %w", err)
	}
	if _, err := io.ReadFull(reader, make([]byte, 1)); err == nil {
		return 0, nil
	}
	if exit, ok := errors.AsType[*exec.ExitError](child.Wait()); ok && exit.Exited() {
		return exit.ExitCode(), nil
	}
	return 1, fmt.Errorf("the server ended before it was ready: %v", child.ProcessState)
}
