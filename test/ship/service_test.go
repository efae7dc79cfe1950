//go:build clients

package ship

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// manager stands in for systemd. It runs the commands of the unit in an unpacked
// package, and follows the main process by its notifications.
type manager struct {
	t       *testing.T
	root    string
	node    *harness.Node
	socket  *net.UnixConn
	mainPID int
}

func newManager(t *testing.T, root string) *manager {
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(harness.Dir(t), "notify")})
	check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return &manager{t: t, root: root, node: harness.NewNode(t), socket: socket}
}

// exec starts the command of a setting such as ExecStart.
func (m *manager) exec(setting string) *harness.Process {
	_, line, found := strings.Cut(read(m.t, m.root, "usr/lib/systemd/system/warmcached.service"), "\n"+setting+"=")
	if !found {
		m.t.Fatalf("the unit has no %s", setting)
	}
	line, _, _ = strings.Cut(line, "\n")
	words := strings.Fields(line)
	for i, word := range words {
		if filepath.IsAbs(word) {
			words[i] = filepath.Join(m.root, word)
		}
	}
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+m.socket.LocalAddr().String(),
		"WARMCACHED_PORT="+strconv.Itoa(m.node.Port), "WARMCACHED_MEMORY_FILE="+m.node.File, "RUNTIME_DIRECTORY="+m.root,
		"WARMCACHED_PERSIST="+m.node.File+".saved")
	if setting != "ExecStart" {
		cmd.Env = append(cmd.Env, "MAINPID="+strconv.Itoa(m.mainPID))
	}
	return harness.Spawn(m.t, cmd)
}

// awaitReady fails on any other notification: STOPPING in a reload would end the service.
func (m *manager) awaitReady() *os.Process {
	m.t.Helper()
	check(m.t, m.socket.SetReadDeadline(time.Now().Add(harness.Patience)))
	message := make([]byte, 256)
	n, err := m.socket.Read(message)
	check(m.t, err)
	if _, err := fmt.Sscanf(string(message[:n]), "READY=1\nMAINPID=%d", &m.mainPID); err != nil {
		m.t.Fatalf("unexpected notification %q", message[:n])
	}
	return killAtCleanup(m.t, m.mainPID)
}

func (m *manager) configure(line string) {
	path := filepath.Join(m.root, "etc/warmcached.conf")
	check(m.t, os.WriteFile(path, []byte(line+"\n"), 0o644))
}

func checkService(t *testing.T, root string) {
	m := newManager(t, root)
	first := m.exec("ExecStart")
	m.awaitReady()
	client := m.node.Dial()
	store(client, "kept", "throughout")

	elsewhere := *m
	elsewhere.node = harness.NewNode(t)
	if reload := elsewhere.exec("ExecReload"); reload.Wait() == 0 {
		t.Fatalf("a reload onto another file and port must fail:\n%s", reload.Output())
	}
	m.configure("-m lots")
	if reload := m.exec("ExecReload"); reload.Wait() == 0 || !strings.Contains(reload.Output(), "lots") {
		t.Fatalf("a reload with a bad setting must fail and say why:\n%s", reload.Output())
	}
	if pid := client.Stat("pid"); pid != int64(first.PID()) {
		t.Fatalf("process %d serves after a failed reload, want %d", pid, first.PID())
	}

	m.configure("-c 77")
	reload := m.exec("ExecReload")
	successor := m.awaitReady()
	if reload.Wait() != 0 || first.Wait() != 0 {
		t.Fatalf("the reload failed:\n%s%s", reload.Output(), first.Output())
	}
	if pid, limit := client.Stat("pid"), client.Stat("max_connections"); pid != int64(m.mainPID) || limit != 77 {
		t.Fatalf("process %d serves with -c %d, want %d with 77", pid, limit, m.mainPID)
	}
	expectValue(client, "kept", "throughout")

	check(t, successor.Kill())
	harness.Eventually(t, "the successor has gone", func() bool { return !running(m.mainPID) })
	m.exec("ExecStart")
	m.awaitReady()
	if stop := m.exec("ExecStop"); stop.Wait() != 0 || running(m.mainPID) {
		t.Fatalf("the stop did not wait for the server:\n%s", stop.Output())
	}
	check(t, os.Remove(m.node.File)) // As a reboot does.
	m.exec("ExecStart").WaitFor("listening")
	client = m.node.Dial()
	expectStart(t, client, "saved")
	harness.Eventually(t, "the cache is loaded", func() bool { return client.Stat("load_pending") == 0 })
	expectValue(client, "kept", "throughout")
}

// A successor that ends after the old server has gone has not taken over.
func TestReloadFailsWithALateSuccessor(t *testing.T) {
	old := harness.Spawn(t, exec.Command("sleep", "60"))
	const successor = `kill "$MAINPID"; while kill -0 "$MAINPID"; do sleep 0.01; done; sleep 0.2; exit 1`
	runtimeFolder := t.TempDir()
	control := func(mainPID string, args ...string) *harness.Process {
		cmd := exec.Command(filepath.Join(top, "packaging/systemd/control.sh"), args...)
		cmd.Env = append(os.Environ(), "MAINPID="+mainPID, "RUNTIME_DIRECTORY="+runtimeFolder)
		return harness.Spawn(t, cmd)
	}
	reload := control(strconv.Itoa(old.PID()), "reload", "sh", "-c", successor)
	if reload.Wait() != 1 || !strings.Contains(reload.Output(), "the takeover failed") {
		t.Errorf("the reload did not fail:\n%s", reload.Output())
	}
	if first, second := control("", "stop").Wait(), control("", "stop").Wait(); first != 1 || second != 0 {
		t.Errorf("the next stops ended with %d and %d, want only the first to fail", first, second)
	}
}

// checkUpgradeReloads runs the package's scripts as dpkg would, with systemd's
// tools replaced by ones that succeed and print their names.
func checkUpgradeReloads(t *testing.T, root string) {
	tools := t.TempDir()
	for _, name := range []string{"systemctl", "systemd-sysusers", "systemd-tmpfiles", "deb-systemd-helper", "deb-systemd-invoke", "grep"} {
		check(t, os.WriteFile(filepath.Join(tools, name), []byte("#!/bin/sh\necho "+name+` "$@"`), 0o755))
	}
	for _, step := range []struct{ call, want string }{
		{"postinst configure", "start"},
		{"prerm upgrade 2", ""},
		{"postrm upgrade 2", ""},
		{"postinst configure 1", "reload"},
		{"prerm remove", "stop"},
	} {
		words := strings.Fields(step.call)
		script := strings.ReplaceAll(read(t, root, "DEBIAN", words[0]), "/run/systemd/system", tools)
		out := run(t, root, "env", append([]string{"-i", "PATH=" + tools, "/bin/sh", "-c", script}, words...)...)
		_, action, _ := strings.Cut(out, "deb-systemd-invoke ")
		if got := strings.TrimSuffix(action, " warmcached.service\n"); got != step.want {
			t.Errorf("%s did %q to the service, want %q", step.call, got, step.want)
		}
	}
}
