//go:build vm

package vm

import (
	"io"
	"net"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
	"github.com/warmcached/warmcached/test/vm/remote"
)

// patience ends a hang. It is long because every instruction is emulated.
const patience = 3 * time.Minute

// machine is Debian under QEMU, with a disk of its own and no network device.
// The test reaches it through an agent on the second serial port.
type machine struct {
	owner  *testing.T // QEMU ends with this test, whichever subtest booted it.
	kernel string
	disk   string
	qemu   *harness.Process
	agent  *rpc.Client
}

// newMachine boots a fresh machine, which has the files in /root under the given names.
func newMachine(t *testing.T, files map[string]string) *machine {
	image := strings.TrimSpace(run(t, "./image.sh"))
	dir := t.TempDir()
	m := &machine{owner: t, kernel: filepath.Join(image, "kernel"), disk: filepath.Join(dir, "disk")}
	run(t, "cp", "--sparse=always", filepath.Join(image, "disk"), m.disk)

	agent := filepath.Join(dir, "agent")
	run(t, "env", "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64", "go", "build", "-trimpath", "-o", agent, "./agent")
	m.addFile(t, "agent", agent)
	for name, path := range files {
		m.addFile(t, name, path)
	}
	m.boot(t)
	return m
}

// addFile writes to the disk of a machine that is off.
func (m *machine) addFile(t *testing.T, name, path string) {
	_, err := os.Stat(path) // debugfs exits 0 whatever happens.
	check(t, err)
	run(t, "/usr/sbin/debugfs", "-w", "-R", `write "`+path+`" /root/`+name, m.disk)
}

// boot starts QEMU, and waits until systemd has started everything.
func (m *machine) boot(t *testing.T) {
	t.Helper()
	started := time.Now()
	ours, theirs := socketPair(t)
	// Before version 8.1, QEMU leaves out memory barriers on a machine that can only have one
	// processor. The disk can then miss a request, so this machine has room for two.
	cmd := exec.Command("nice", "qemu-system-x86_64", "-nodefaults", "-display", "none", "-no-reboot",
		"-machine", "q35", "-smp", "1,maxcpus=2", "-m", "1024", "-nic", "none",
		"-kernel", m.kernel, "-append", "root=/dev/nvme0n1 rw console=ttyS0 loglevel=5 systemd.show_status=error panic=-1 mitigations=off cryptomgr.notests",
		"-drive", "id=disk,if=none,format=raw,file="+m.disk, "-device", "nvme,drive=disk,serial=disk",
		"-serial", "stdio", "-chardev", "socket,id=agent,fd=3", "-serial", "chardev:agent")
	cmd.ExtraFiles = []*os.File{theirs}
	m.qemu = harness.Spawn(m.owner, cmd)
	check(t, theirs.Close())

	check(t, ours.SetReadDeadline(time.Now().Add(patience)))
	for got := []byte{0}; got[0] != remote.Hello; {
		if _, err := ours.Read(got); err != nil {
			t.Fatalf("the machine did not boot: %v\n%s", err, m.qemu.Output())
		}
	}
	check(t, ours.SetReadDeadline(time.Time{}))
	agent := rpc.NewClient(ours)
	m.owner.Cleanup(func() { _ = agent.Close() })
	m.agent = agent
	m.run(t, "systemctl is-system-running --wait || { systemctl --failed; false; }")
	t.Logf("booted in %v", time.Since(started).Round(time.Second))
}

func socketPair(t *testing.T) (net.Conn, *os.File) {
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	check(t, err)
	file := os.NewFile(uintptr(fds[0]), "agent")
	defer file.Close()
	conn, err := net.FileConn(file)
	check(t, err)
	return conn, os.NewFile(uintptr(fds[1]), "agent")
}

// reboot shuts the machine down cleanly, and boots it again.
func (m *machine) reboot(t *testing.T) {
	t.Helper()
	// The agent may be stopped before it can answer.
	m.agent.Go("Agent.Run", "reboot", new(remote.Result), nil)
	await(t, "the machine is down", m.qemu.Exited)
	m.boot(t)
}

// cutPower kills QEMU, which loses all that the machine's kernel had not yet
// sent to its disk. boot starts it again.
func (m *machine) cutPower() { m.qemu.Stop(syscall.SIGKILL) }

// try runs a script as root, under sh -e.
func (m *machine) try(t *testing.T, script string) (result remote.Result) {
	t.Helper()
	select {
	case call := <-m.agent.Go("Agent.Run", script, &result, nil).Done:
		if call.Error != nil {
			t.Fatalf("%s: %v\n%s", script, call.Error, m.qemu.Output())
		}
	case <-time.After(patience):
		t.Fatalf("%s did not end\n%s", script, m.qemu.Output())
	}
	return result
}

// run returns the output of a script that must succeed.
func (m *machine) run(t *testing.T, script string) string {
	t.Helper()
	result := m.try(t, script)
	if result.Status != 0 {
		t.Fatalf("%s: exit status %d\n%s", script, result.Status, result.Output)
	}
	return strings.TrimSpace(result.Output)
}

// dial connects to a TCP address, from within the machine.
func (m *machine) dial(t *testing.T, address string) *harness.Client {
	t.Helper()
	conn := remoteConn{agent: m.agent}
	check(t, m.agent.Call("Agent.Dial", address, &conn.id))
	// A pipe supplies the deadlines. It is closed when either side ends.
	near, far := net.Pipe()
	go func() {
		_, _ = io.Copy(conn, far)
		_ = conn.agent.Call("Agent.Close", conn.id, nil)
	}()
	go func() {
		conn.copyTo(far)
		_ = far.Close()
	}()
	return harness.Wrap(t, near)
}

// remoteConn is a connection that the agent holds.
type remoteConn struct {
	agent *rpc.Client
	id    remote.ConnID
}

func (c remoteConn) Write(data []byte) (written int, err error) {
	err = c.agent.Call("Agent.Write", remote.Chunk{Conn: c.id, Data: data}, &written)
	return written, err
}

// copyTo passes on what arrives, until the connection or the writer fails.
func (c remoteConn) copyTo(w io.Writer) {
	for {
		var data []byte
		if c.agent.Call("Agent.Read", c.id, &data) != nil {
			return
		}
		if _, err := w.Write(data); err != nil {
			return
		}
	}
}
