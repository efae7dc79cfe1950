package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/test/harness"
)

// sandboxed returns a server with no -e, whose /dev/shm is what the arguments of
// mount make it. It runs as the root of a namespace of its own.
func sandboxed(t *testing.T, node *harness.Node, mount string, args ...string) *exec.Cmd {
	isolate := func(cmd *exec.Cmd) *exec.Cmd {
		cmd = viaShell(cmd, "mount "+mount+" /dev/shm")
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		}
		return cmd
	}
	if out, err := isolate(exec.Command("true")).CombinedOutput(); err != nil {
		t.Skipf("no private mounts here: %v %s", err, out)
	}
	return isolate(exec.Command(harness.Program(t, "warmcached"), append([]string{"-p", strconv.Itoa(node.Port)}, args...)...))
}

func TestDefaultFileAndEphemeral(t *testing.T) {
	t.Parallel()
	node, shm := harness.NewNode(t), harness.Dir(t)
	restarted := func(args ...string) *harness.Process {
		server := startCommand(t, sandboxed(t, node, "--bind "+shm, args...))
		someItems.store(node.Dial())
		server.Stop(syscall.SIGKILL)
		return startCommand(t, sandboxed(t, node, "--bind "+shm, args...))
	}
	server := restarted("--ephemeral")
	expectStart(t, node, server, "new", "ephemeral", 0)
	if entries, _ := os.ReadDir(shm); len(entries) > 0 {
		t.Errorf("--ephemeral made %v", entries)
	}
	stopCleanly(t, server)

	server = restarted()
	someItems.expectAll(t, node.Dial())
	_, logged, _ := strings.Cut(server.Output(), " file=/dev/shm/")
	file := filepath.Join(shm, strings.Fields(logged)[0])
	for path, want := range map[string]os.FileMode{file: 0o600, filepath.Dir(file): 0o700} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s does not have mode %o: %v", path, want, err)
		}
	}
}

func TestCheckConfigOfTheDefaultFile(t *testing.T) {
	t.Parallel()
	node, shm := harness.NewNode(t), harness.Dir(t)
	for mount, says := range map[string]string{"--bind " + shm: "reason=no_cache", "-t tmpfs -o size=16m tmpfs": "running without a file"} {
		if check := harness.Spawn(t, sandboxed(t, node, mount, "--check-config")); check.Wait() != 0 || !strings.Contains(check.Output(), says) {
			t.Errorf("want success and %q, got %s", says, check.Output())
		}
	}
	if entries, _ := os.ReadDir(shm); len(entries) > 0 {
		t.Errorf("the check made %v", entries)
	}
}

func TestNewLayoutThatFindsNoRoomIsRefused(t *testing.T) {
	t.Parallel()
	node, server := seeded(t, "-m", "12", "-L")
	stopCleanly(t, server)
	file := filepath.Join(t.TempDir(), "cache") // The mount hides the node's.
	must(t, os.WriteFile(file, []byte(readFile(t, node.File)), 0o600))
	withFile := "-t tmpfs -o size=16m tmpfs /dev/shm && cp --sparse=never " + file
	for _, args := range [][]string{{"-m", "32"}, {"-f", "1.5"}} {
		expectRefusal(t, sandboxed(t, node, withFile, append(args, "-e", "/dev/shm/cache")...), "no room")
	}
}

func TestFullFilesystem(t *testing.T) {
	t.Parallel()
	const small = "-t tmpfs -o size=16m tmpfs"
	node := harness.NewNode(t)
	expectRefusal(t, sandboxed(t, node, small, "-e", "/dev/shm/cache"), "no room", "lower -m")

	server := startCommand(t, sandboxed(t, node, small))
	server.WaitFor("running without a file")
	server.WaitFor("warmctl prune")
	beyond := items{"beyond", 200, 100_000}
	beyond.store(node.Dial())
	beyond.expectAll(t, node.Dial())
	stopCleanly(t, server)

	startCommand(t, sandboxed(t, node, small, "-m", "8"))
	c := node.Dial()
	someItems.store(c)
	c.Send("cache_memlimit 64\r\n")
	if !strings.Contains(c.Line(), "no room") || c.Stat("limit_maxbytes") != 8*megabyte {
		t.Error("the cache grew past its filesystem")
	}
	someItems.expectAll(t, c)
	beyond.store(c) // Every page can still be written.
}

func TestUnsafeDefaultFolderIsRefused(t *testing.T) {
	t.Parallel()
	for says, plant := range map[string]func(t *testing.T, folder, elsewhere string){
		"symbolic link": func(t *testing.T, folder, elsewhere string) { must(t, os.Symlink(elsewhere, folder)) },
		"belongs to uid": func(t *testing.T, folder, _ string) {
			needRoot(t)
			must(t, os.Mkdir(folder, 0o700))
			must(t, os.Chown(folder, nobody, nobody))
		},
	} {
		t.Run(says, func(t *testing.T) {
			shm := harness.Dir(t)
			folder := filepath.Join(shm, "warmcached-0")
			plant(t, folder, t.TempDir())
			expectRefusal(t, sandboxed(t, harness.NewNode(t), "--bind "+shm), says)
			if entries, err := os.ReadDir(folder); err != nil || len(entries) > 0 {
				t.Errorf("the folder has %v: %v", entries, err)
			}
		})
	}
}

func TestRootIsGivenUp(t *testing.T) {
	t.Parallel()
	needRoot(t)
	node := harness.NewNode(t, "-u", strconv.Itoa(nobody))
	must(t, os.Chown(filepath.Dir(node.File), nobody, nobody))
	server := takeOver(t, node, node.Start())
	info, err := os.Stat(node.File)
	must(t, err)
	if uid, owner := procStatus(t, server, "Uid"), info.Sys().(*syscall.Stat_t).Uid; uid != nobody || owner != nobody {
		t.Errorf("it runs as %d, on a file of %d", uid, owner)
	}
}

func TestRunningOutOfDescriptors(t *testing.T) {
	t.Parallel()
	const limit = 64
	node := harness.NewNode(t)
	server := node.Start()
	must(t, unix.Prlimit(server.PID(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	first := node.Dial()
	store(first, "key", "value")
	var crowd []*harness.Client
	for range 2 * limit {
		crowd = append(crowd, node.Dial())
	}
	server.WaitFor("cannot accept connections")
	server.WaitFor(unix.EMFILE.Error())
	// Every failed accept is followed by a counted pause, so spinning shows as a count.
	pauses, seconds := first.Stat("listen_disabled_num"), first.Stat("time")
	awaitClock(t, first, 1)
	pauses, seconds = first.Stat("listen_disabled_num")-pauses, first.Stat("time")-seconds+1
	if warnings := strings.Count(server.Output(), "cannot accept"); pauses > 100*seconds || warnings > 1 {
		t.Errorf("%d tries and %d warnings in %d seconds", pauses, warnings, seconds)
	}
	for _, c := range crowd { // Each that leaves makes room for one that waits.
		expectValue(c, "key", "value")
		must(t, c.Conn.Close())
	}
	stopCleanly(t, server)
}
