// Package sysmem says how much memory the machine and the process's cgroups allow,
// and keeps memory out of swap.
package sysmem

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// unlimited leaves room for adding two of it.
const unlimited = math.MaxInt64 / 2

// Limit is the most that a process can keep in memory and swap together. Pages of
// tmpfs count against it like the heap's: the kernel cannot drop them, and kills
// the process instead. Pages of a file on disk do not, since it can.
type Limit struct {
	Bytes  int64 // zero if unknown
	Cgroup bool  // a cgroup sets it, and not the machine's size
}

// Read returns this process's limit. Outside Linux it is unknown.
func Read() Limit { return read(os.DirFS("/")) }

// Check returns an error with both numbers if a cache of that size, held in
// memory, cannot fit. The caller adds the way out.
func (l Limit) Check(size int64) error {
	if l.Bytes == 0 || size < l.Bytes {
		return nil
	}
	holder := "this machine has"
	if l.Cgroup {
		holder = "its cgroup allows"
	}
	return fmt.Errorf("a cache of %d MB does not fit in the %d MB of memory and swap that %s", size>>20, l.Bytes>>20, holder)
}

func read(root fs.FS) Limit {
	meminfo := readText(root, "proc/meminfo")
	memory, swap := kilobytes(meminfo, "MemTotal:"), kilobytes(meminfo, "SwapTotal:")
	if memory == 0 {
		memory = unlimited
	}
	machine := memory + swap
	both := machine
	for _, folder := range cgroupFolders(root) {
		// Version 2 limits swap by itself, and version 1 the sum.
		memory = min(memory, readBytes(root, folder, "memory.max"), readBytes(root, folder, "memory.limit_in_bytes"))
		swap = min(swap, readBytes(root, folder, "memory.swap.max"))
		both = min(both, readBytes(root, folder, "memory.memsw.limit_in_bytes"))
	}
	total := min(memory+swap, both)
	if total >= unlimited {
		return Limit{}
	}
	return Limit{Bytes: total, Cgroup: total < machine}
}

// cgroupFolders returns those of the process's memory cgroup and of all the
// ancestors that it can see, since the limit of each applies.
func cgroupFolders(root fs.FS) (folders []string) {
	mounts := readText(root, "proc/self/mountinfo")
	for line := range strings.Lines(readText(root, "proc/self/cgroup")) {
		// ID:CONTROLLERS:PATH, with no controllers in version 2.
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || fields[1] != "" && !hasMemory(fields[1]) {
			continue
		}
		mountPoint, group, ok := locate(mounts, fields[2], fields[1] == "")
		if !ok {
			continue
		}
		for ; group != "/"; group = path.Dir(group) {
			folders = append(folders, path.Join(mountPoint, group))
		}
		folders = append(folders, mountPoint)
	}
	return folders
}

// locate finds the mount that shows a cgroup, and the cgroup's path within it. In a
// container the mount often starts at the container's own group.
func locate(mounts, group string, version2 bool) (mountPoint, within string, ok bool) {
	for line := range strings.Lines(mounts) {
		// ID PARENT DEVICE ROOT MOUNT-POINT ... - TYPE SOURCE OPTIONS
		before, after, _ := strings.Cut(line, " - ")
		mount, filesystem := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(filesystem) < 3 {
			continue
		}
		matches := version2 && filesystem[0] == "cgroup2" || !version2 && filesystem[0] == "cgroup" && hasMemory(filesystem[2])
		rest, inside := strings.CutPrefix(group+"/", strings.TrimSuffix(mount[3], "/")+"/")
		if matches && inside && !strings.HasPrefix(rest, "../") {
			return strings.TrimPrefix(mount[4], "/"), path.Clean("/" + rest), true
		}
	}
	return "", "", false
}

func hasMemory(list string) bool { return slices.Contains(strings.Split(list, ","), "memory") }

// readText returns "" for a file that cannot be read: no limit is known from it.
func readText(root fs.FS, name string) string {
	text, _ := fs.ReadFile(root, name)
	return string(text)
}

func readBytes(root fs.FS, folder, name string) int64 {
	n, err := strconv.ParseInt(strings.TrimSpace(readText(root, path.Join(folder, name))), 10, 64)
	if err != nil { // It says "max", or is not there.
		return unlimited
	}
	return min(n, unlimited)
}

func kilobytes(meminfo, label string) (bytes int64) {
	_, rest, _ := strings.Cut(meminfo, label)
	number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	n, _ := strconv.ParseInt(number, 10, 64)
	return n << 10
}

// InMemory reports whether a file is on tmpfs, or would be if it were created.
func InMemory(file string) bool {
	const tmpfsMagic = 0x01021994
	var stats unix.Statfs_t
	err := unix.Statfs(file, &stats)
	if err != nil {
		err = unix.Statfs(path.Dir(file), &stats)
	}
	return err == nil && stats.Type == tmpfsMagic
}
