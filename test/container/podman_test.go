//go:build container

package container

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/test/harness"
)

const (
	top       = "../.."
	imageName = "localhost/warmcached"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// output returns what a command prints on standard output. It must succeed.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// engine runs podman on storage of its own, so that the stand-in for the base
// image never hides the real one from anybody.
type engine struct{ dir string }

func newEngine(t *testing.T) engine {
	if os.Geteuid() != 0 {
		t.Fatal("these tests enter the containers' networks, which needs root")
	}
	// podman refuses a path as long as t.TempDir's.
	dir, err := os.MkdirTemp("", "podman-")
	check(t, err)
	t.Cleanup(func() {
		_ = unix.Unmount(filepath.Join(dir, "root/overlay"), unix.MNT_DETACH)
		check(t, os.RemoveAll(dir))
	})
	return engine{dir}
}

func (e engine) command(args ...string) *exec.Cmd {
	return exec.Command("podman", append([]string{
		"--root", e.dir + "/root", "--runroot", e.dir + "/run", "--tmpdir", e.dir + "/tmp",
		"--runtime=runc", "--cgroup-manager=cgroupfs", "--events-backend=none",
	}, args...)...)
}

func (e engine) podman(t *testing.T, args ...string) string {
	t.Helper()
	return output(t, e.command(args...))
}

// build builds the Dockerfile with no network. The stand-in for its base image has
// this machine's shell tools, and its Go toolchain and caches are mounted into it.
func (e engine) build(t *testing.T) {
	dockerfile, err := os.ReadFile(filepath.Join(top, "Dockerfile"))
	check(t, err)
	base := regexp.MustCompile(`golang:\S+`).Find(dockerfile)
	e.podman(t, "import", "--change", "ENV PATH=/usr/local/go/bin:/bin", "--change", "ENV HOME=/root", shellTools(t), string(base))

	output(t, exec.Command("go", "mod", "download"))
	args := []string{"build", "--pull=never", "--network=none", "--layers=false"}
	for variable, target := range map[string]string{"GOROOT": "/usr/local/go:ro", "GOMODCACHE": "/root/go/pkg/mod", "GOCACHE": "/root/.cache/go-build"} {
		args = append(args, "--volume", output(t, exec.Command("go", "env", variable))+":"+target)
	}
	output(t, exec.Command("make", "-C", top, "image", "IMAGE="+imageName, "IMAGE_BUILD="+e.command(args...).String()))

	labels := e.podman(t, "image", "inspect", "--format", `warmcached {{index .Labels "org.opencontainers.image.version"}} `+
		`(commit {{index .Labels "org.opencontainers.image.revision"}})`, imageName)
	program := e.spawn(t, nil, "--version").podman
	if program.Wait(); !strings.Contains(program.Output(), labels) {
		t.Errorf("the image's labels say %q, but its program says %q", labels, program.Output())
	}
}

// shellTools returns a tar file of the programs that the Dockerfile runs, with their libraries.
func shellTools(t *testing.T) string {
	root := t.TempDir()
	for _, name := range []string{"sh", "make", "mkdir", "cp", "ln", "date"} {
		program, err := exec.LookPath(name)
		check(t, err)
		output(t, exec.Command("install", "-D", program, filepath.Join(root, "bin", name)))
		for _, library := range regexp.MustCompile(`/\S+`).FindAllString(output(t, exec.Command("ldd", program)), -1) {
			output(t, exec.Command("install", "-D", library, filepath.Join(root, library)))
		}
	}
	check(t, os.Mkdir(filepath.Join(root, "tmp"), 0o777))
	archive := filepath.Join(t.TempDir(), "base.tar")
	output(t, exec.Command("tar", "-C", root, "-cf", archive, "."))
	return archive
}

// container is a running image. Its network has only loopback.
type container struct {
	t      *testing.T
	engine engine
	name   string
	// podman stays attached, so it has the server's log and its exit status.
	podman *harness.Process
}

// containers numbers the names. podman can still hold one for a moment after it has removed the container.
var containers atomic.Int64

// spawn runs the image under the restrictions of the strictest charts.
func (e engine) spawn(t *testing.T, options []string, args ...string) *container {
	name := fmt.Sprint("server-", containers.Add(1))
	restrictions := []string{
		"run", "--name", name, "--pull=never", "--network=none", "--read-only", "--read-only-tmpfs=false",
		"--shm-size=64m", "--cap-drop=all", "--security-opt=no-new-privileges", "--passwd=false",
		"--ulimit=nofile=18000", "--ulimit=nproc=4096", // podman's defaults may be above this machine's limits.
	}
	c := &container{t, e, name, harness.Spawn(t, e.command(slices.Concat(restrictions, options, []string{imageName}, args)...))}
	t.Cleanup(func() { e.podman(t, "rm", "--force", "--ignore", "--volumes", "--time=0", name) })
	return c
}

// start is spawn, and waits until the server serves.
func (e engine) start(t *testing.T, options []string, args ...string) *container {
	t.Helper()
	c := e.spawn(t, options, args...)
	c.podman.WaitFor("listening")
	return c
}

// stop sends a signal, after which the server must exit 0.
func (c *container) stop(signal string) {
	c.t.Helper()
	c.engine.podman(c.t, "kill", "--signal", signal, c.name)
	if status := c.podman.Wait(); status != 0 {
		c.t.Fatalf("exit status %d:\n%s", status, c.podman.Output())
	}
}

// dialLoaded checks why the server started as it did, and waits for the end of its load.
func (c *container) dialLoaded(reason string) *harness.Client {
	c.t.Helper()
	client := c.dial(podAddress)
	harness.Eventually(c.t, "the cache is loaded", func() bool { return client.Stat("load_pending") == 0 })
	if got := client.Stats("")["start_reason"]; got != reason {
		c.t.Fatalf("start_reason is %q, want %q:\n%s", got, reason, c.podman.Output())
	}
	return client
}

// dial connects from within the container's network.
func (c *container) dial(address string) *harness.Client {
	c.t.Helper()
	pid := c.engine.podman(c.t, "inspect", "--format={{.State.Pid}}", c.name)
	network, err := os.Open("/proc/" + pid + "/ns/net")
	check(c.t, err)
	defer network.Close()

	var conn net.Conn
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // Never unlocked, so that the thread ends with the goroutine.
		err := unix.Setns(int(network.Fd()), unix.CLONE_NEWNET)
		if err == nil {
			conn, err = net.Dial("tcp", address)
		}
		done <- err
	}()
	check(c.t, <-done)
	return harness.Wrap(c.t, conn)
}
