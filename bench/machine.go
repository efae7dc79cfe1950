package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

type machineVerb struct{}

func (machineVerb) Run(l *lab) error {
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return os.NewSyscallError("uname", err)
	}
	table := report.NewTable(2, "part", "is")
	table.Add("processor", fmt.Sprintf("%d cores of %s", runtime.NumCPU(), processor()))
	table.Add("kernel", unix.ByteSliceToString(system.Sysname[:])+" "+unix.ByteSliceToString(system.Release[:]))
	table.Add("compiler", runtime.Version())
	for _, s := range l.subjects {
		table.Add("server", s.Name)
	}
	l.print("The machine.", table)
	return nil
}

// processor returns the architecture, and as much more as the system tells.
func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	words := []string{runtime.GOARCH}
	first, _, _ := strings.Cut(string(info), "\n\n")
	for line := range strings.Lines(first) {
		name, value, _ := strings.Cut(line, ":")
		switch strings.TrimSpace(name) {
		case "model name":
			words = append(words, strings.TrimSpace(value))
		case "cpu MHz":
			words = append(words, strings.TrimSpace(value)+" MHz")
		}
	}
	return strings.Join(words, ", ")
}
