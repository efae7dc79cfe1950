package subject

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// CPUs divides the processors that this process may use: the first is the
// server's and the last is the load's. Run under taskset to choose them.
type CPUs struct{ all, server, load unix.CPUSet }

// FindCPUs fails unless there are two processors to divide.
func FindCPUs() (CPUs, error) {
	var c CPUs
	if err := unix.SchedGetaffinity(0, &c.all); err != nil {
		return c, os.NewSyscallError("sched_getaffinity", err)
	}
	var allowed []int
	for cpu := 0; len(allowed) < c.all.Count(); cpu++ {
		if c.all.IsSet(cpu) {
			allowed = append(allowed, cpu)
		}
	}
	if len(allowed) < 2 {
		return c, errors.New("only one CPU is available: the benchmark needs one for the server and one for the load")
	}
	c.server.Set(allowed[0])
	c.load.Set(allowed[len(allowed)-1])
	return c, nil
}

// PinLoad confines this process to the load's CPU for good.
//
// It pins every thread instead of locking the load to one: each preemption of a
// locked goroutine passes through a second thread, which could queue behind the server.
func (c CPUs) PinLoad() error {
	// Or the runtime would shrink to one P, and hand it off during system calls.
	runtime.GOMAXPROCS(2)
	threads, err := os.ReadDir("/proc/self/task")
	if err != nil {
		return err
	}
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		if err == nil {
			err = unix.SchedSetaffinity(id, &c.load)
		}
		if err != nil {
			return fmt.Errorf("pin thread %s to the load's CPU: %w", thread.Name(), err)
		}
	}
	return nil
}

// start runs cmd and returns the time just before its exec.
func (c CPUs) start(cmd *exec.Cmd, pinned bool) (time.Time, error) {
	// A child inherits the affinity of the thread that forks it, so it never has a
	// thread elsewhere, and its runtime sizes itself for the right number of CPUs.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var own unix.CPUSet
	child := c.all
	if pinned {
		child = c.server
	}
	if err := errors.Join(unix.SchedGetaffinity(0, &own), unix.SchedSetaffinity(0, &child)); err != nil {
		return time.Time{}, fmt.Errorf("choose its CPU: %w", err)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	started := time.Now()
	err := cmd.Start()
	return started, errors.Join(err, unix.SchedSetaffinity(0, &own))
}

// nap sleeps for less than the millisecond that time.Sleep can round up to.
func nap(d time.Duration) {
	length := unix.NsecToTimespec(d.Nanoseconds())
	_ = unix.Nanosleep(&length, nil) // waking early is harmless
}

// CPUTime returns the user and system time of all the server's threads.
func (s *Server) CPUTime() (time.Duration, error) {
	// What clock_getcpuclockid(3) computes. Unlike /proc, it counts nanoseconds.
	const cpuClockSched = 2
	var t unix.Timespec
	err := unix.ClockGettime(int32(^s.process.Pid<<3|cpuClockSched), &t)
	return time.Duration(t.Nano()), os.NewSyscallError("clock_gettime", err)
}

// ResidentMegabytes returns the memory of the whole process, mapped files included.
func (s *Server) ResidentMegabytes() (float64, error) {
	path := fmt.Sprintf("/proc/%d/statm", s.process.Pid)
	statm, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	var mappedPages, residentPages int
	if _, err := fmt.Sscan(string(statm), &mappedPages, &residentPages); err != nil {
		return 0, fmt.Errorf("read %s: %w", path, err)
	}
	return float64(residentPages*os.Getpagesize()) / (1 << 20), nil
}
