//go:build linux

// Emulate runs a command in an environment where arm64 programs start under
// qemu-user, as if they were native.
//
// Usage:
//
//	emulate COMMAND [ARGUMENT...]
//
// Putting qemu-aarch64 before each command line would not do, since the server
// starts itself again for -d and SIGUSR2. So the kernel is given a binfmt_misc
// rule, in a user namespace that keeps the rule from the rest of the machine.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

const (
	// insideVariable marks the copy of this program that is in the namespace.
	insideVariable = "_EMULATE_INSIDE"
	binfmtFolder   = "/proc/sys/fs/binfmt_misc"

	// The start of the ELF header of a 64-bit, little-endian AArch64 program.
	magic = `\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\xb7\x00`
	mask  = `\xff\xff\xff\xff\xff\xff\xff\x00\xff\xff\xff\xff\xff\xff\xff\xff\xfe\xff\xff\xff`
)

func main() {
	var err error
	switch {
	case len(os.Args) < 2:
		err = errors.New("usage: emulate COMMAND [ARGUMENT...]")
	case os.Getenv(insideVariable) == "":
		err = runInNamespace()
	default:
		err = registerAndExec(os.Args[1:])
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		os.Exit(exit.ExitCode())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "emulate:", err)
		os.Exit(1)
	}
}

// runInNamespace runs this program again with every id mapped to itself, so that
// tests can still act as other users.
func runInNamespace() error {
	if os.Geteuid() != 0 {
		return errors.New("only root can map every user into a namespace: run it as root")
	}
	ids := []syscall.SysProcIDMap{{Size: 1<<31 - 1}}
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), insideVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true,
	}
	return cmd.Run()
}

func registerAndExec(command []string) error {
	qemu, err := exec.LookPath("qemu-aarch64")
	if err != nil {
		return fmt.Errorf("%w: install qemu-user", err)
	}
	if err := syscall.Mount("binfmt_misc", binfmtFolder, "binfmt_misc", 0, ""); err != nil {
		return fmt.Errorf("cannot mount a private binfmt_misc, which needs Linux 6.7 or later: %w", err)
	}
	// The flag P passes on the name that the program was started by.
	rule := ":arm64:M::" + magic + ":" + mask + ":" + qemu + ":P"
	if err := os.WriteFile(binfmtFolder+"/register", []byte(rule), 0); err != nil {
		return err
	}
	program, err := exec.LookPath(command[0])
	if err != nil {
		return err
	}
	return syscall.Exec(program, command, os.Environ())
}
