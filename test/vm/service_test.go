//go:build vm

package vm

import (
	"fmt"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

const (
	address  = "127.0.0.1:11211"
	settings = "/etc/warmcached.conf"
	dropIns  = "/etc/systemd/system/warmcached.service.d"

	memoryFile  = "/dev/shm/warmcached/cache"
	savedFolder = "/var/cache/warmcached/saved"
)

// service is warmcached.service in a machine, as one subtest sees it.
type service struct {
	t *testing.T
	m *machine
}

func (s service) run(script string) string {
	s.t.Helper()
	return s.m.run(s.t, script)
}

// expectFailure runs a script that must fail.
func (s service) expectFailure(script string) {
	s.t.Helper()
	result := s.m.try(s.t, script)
	if result.Status == 0 {
		s.t.Fatalf("%s succeeded\n%s", script, result.Output)
	}
}

func (s service) dial() *harness.Client { return s.m.dial(s.t, address) }

// dialLoaded checks why the server started as it did, and waits for the end of its load.
func (s service) dialLoaded(reason string) *harness.Client {
	s.t.Helper()
	c := s.dial()
	await(s.t, "the cache is loaded", func() bool { return c.Stat("load_pending") == 0 })
	s.expectStat(c, "start_reason", reason)
	return c
}

// configure makes the settings those of the package, followed by the lines.
func (s service) configure(lines ...string) {
	s.run(fmt.Sprintf("sed -i '/^# test$/,$d' %s; printf '# test\\n%s\\n' >>%[1]s", settings,
		strings.ReplaceAll(strings.Join(lines, `\n`), "%", "%%")))
}

// expectServing checks that the client's server is the main process of an active
// unit, and returns its id.
func (s service) expectServing(c *harness.Client) string {
	s.t.Helper()
	pid := c.Stats("")["pid"]
	got := s.run("systemctl show warmcached -p MainPID -p SubState | sort")
	if want := "MainPID=" + pid + "\nSubState=running"; got != want {
		s.t.Fatalf("systemd says %q, want %q", got, want)
	}
	return pid
}

// awaitRestart waits until systemd runs another process than the given one.
func (s service) awaitRestart(oldPID string) {
	s.t.Helper()
	await(s.t, "systemd has restarted the server", func() bool {
		state := strings.Fields(s.run("systemctl show warmcached -p MainPID -p SubState | sort"))
		return state[0] != "MainPID="+oldPID && state[1] == "SubState=running"
	})
}

func (s service) expectStat(c *harness.Client, name, want string) {
	s.t.Helper()
	if got := c.Stats("")[name]; got != want {
		s.t.Fatalf("%s is %q, want %q", name, got, want)
	}
}

func (s service) expectLog(text string) {
	s.t.Helper()
	s.run("journalctl --sync; journalctl -u warmcached -n 30 | grep -F '" + text + "'")
}

// heldTakeover is a takeover whose successor has the cache but is not yet ready.
type heldTakeover struct {
	s         service
	successor string // its process id
}

// portFile is what a successor writes between taking the cache and reporting that
// it is ready, by way of a temporary file. With a FIFO for that, it waits there.
const (
	portFile     = "/run/warmcached/ports"
	portFileFIFO = portFile + ".lck"
	movedFIFO    = portFile + ".held"
)

// holdTakeover starts a script that reloads the service, and holds its successor.
func (s service) holdTakeover(script string) heldTakeover {
	s.t.Helper()
	s.run(fmt.Sprintf(`mkdir %[1]s
		printf '[Service]\nEnvironment=MEMCACHED_PORT_FILENAME=%[2]s\n' >%[1]s/test.conf
		systemctl daemon-reload
		mkfifo -m 666 %[3]s
		rm -f /root/status
		(set +e; %[4]s; echo $? >/root/status) >/root/output 2>&1 &`, dropIns, portFile, portFileFIFO, script))
	var waiting string
	await(s.t, "the successor opens the FIFO", func() bool {
		s.run("[ ! -e /root/status ] || { cat /root/output; false; }")
		waiting = s.run(`for pid in $(cat /sys/fs/cgroup/system.slice/warmcached.service/cgroup.procs); do
			if grep -qs wait_for_partner /proc/$pid/task/*/wchan; then echo $pid; fi; done`)
		return waiting != ""
	})
	// A server that systemd starts from now on must not wait too.
	s.run("mv " + portFileFIFO + " " + movedFIFO)
	return heldTakeover{s, waiting}
}

// resume lets the successor go on, and returns the script's exit status.
func (h heldTakeover) resume() string {
	h.s.run("cat " + movedFIFO)
	return h.wait()
}

// kill ends the successor, and returns the script's exit status.
func (h heldTakeover) kill() string {
	h.s.run("kill -9 " + h.successor)
	return h.wait()
}

func (h heldTakeover) wait() string {
	await(h.s.t, "the reload has ended", func() bool { return h.s.m.try(h.s.t, "test -s /root/status").Status == 0 })
	return h.s.run("rm -r " + movedFIFO + " " + dropIns + "; systemctl daemon-reload; cat /root/status")
}

func store(c *harness.Client, key, value string) {
	c.Expect(fmt.Sprintf("set %s 7 0 %d\r\n%s\r\n", key, len(value), value), "STORED\r\n")
}

func expectValue(c *harness.Client, key, value string) {
	c.Expect("get "+key+"\r\n", fmt.Sprintf("VALUE %s 7 %d\r\n%s\r\nEND\r\n", key, len(value), value))
}
