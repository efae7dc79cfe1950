//go:build !linux

package subject

import (
	"errors"
	"os/exec"
	"time"
)

var errNeedsLinux = errors.New("the benchmark pins processes and reads their CPU clocks: run it on Linux")

// CPUs divides the processors between server and load, on Linux.
type CPUs struct{}

// FindCPUs fails on this system.
func FindCPUs() (CPUs, error) { return CPUs{}, errNeedsLinux }

// PinLoad fails on this system.
func (CPUs) PinLoad() error { return errNeedsLinux }

func (CPUs) start(*exec.Cmd, bool) (time.Time, error) { return time.Time{}, errNeedsLinux }

func nap(d time.Duration) { time.Sleep(d) }

// CPUTime fails on this system.
func (*Server) CPUTime() (time.Duration, error) { return 0, errNeedsLinux }

// ResidentMegabytes fails on this system.
func (*Server) ResidentMegabytes() (float64, error) { return 0, errNeedsLinux }
