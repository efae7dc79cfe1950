//go:build vm

package vm

import (
	"fmt"
	"testing"
	"time"
)

// The settings are still those of the package.
func testReboot(t *testing.T, s service) {
	s.run("dpkg --verify warmcached | { ! grep " + settings + "; }")
	s.m.reboot(t)
	expectValue(s.dialLoaded("saved"), "kept", "throughout")
	s.run(`test "$(stat -c '%U %a' ` + savedFolder + `)" = 'warmcached 700'`)
}

// testSlowSave has a save take three times the unit's timeout. Unasked, systemd waits
// that long twice: for the stop command, and after its own SIGTERM. The stop follows a
// reload, so the process that asks for more is one that systemd did not start.
func testSlowSave(t *testing.T, s service) {
	const timeout, items = 8 * time.Second, 48 // Half a megabyte each.
	s.run(fmt.Sprintf(`mkdir %[1]s
		printf '[Service]\nTimeoutStopSec=%.0[2]f\nIOWriteBandwidthMax=/dev/nvme0n1 1M\n' >%[1]s/test.conf
		systemctl daemon-reload; systemctl reload warmcached
		head -c 500000 /dev/urandom >/root/value
		bash -c 'for i in {1..%[3]d}; do printf "set large$i 0 0 500000 noreply\r\n"; cat /root/value; printf "\r\n"; done >/dev/tcp/127.0.0.1/11211'`,
		dropIns, timeout.Seconds(), items))
	last, c := fmt.Sprintf("mg large%d\r\n", items), s.dial()
	await(t, "the items are stored", func() bool { c.Send(last); return c.Line() == "HD" })

	began := time.Now()
	s.run("systemctl stop warmcached")
	if took := time.Since(began); took <= 2*timeout {
		t.Fatalf("the stop took only %v, so the disk was not slowed", took)
	}
	s.run("rm -r " + dropIns + " " + memoryFile + "; systemctl daemon-reload; systemctl start warmcached")
	c = s.dialLoaded("saved")
	for i := range items {
		c.Expect(fmt.Sprintf("mg large%d s\r\nmd large%[1]d\r\n", i+1), "HD s500000\r\nHD\r\n")
	}
}

// Without checkpoints, what was saved goes out of date with the first change.
func testPowerCut(t *testing.T, s service) {
	store(s.dial(), "deleted", "value")
	s.run("systemctl restart warmcached; sync")
	s.dial().Expect("delete deleted\r\n", "DELETED\r\n")
	s.m.cutPower()
	s.m.boot(t)
	s.dialLoaded("not_saved").Expect("get deleted\r\n", "END\r\n")
}

// testSavingOff does as the comment in the settings says.
func testSavingOff(_ *testing.T, s service) {
	s.configure()
	store(s.dial(), "only", "in memory")
	s.run("sed -i 's/^--persist/# &/' " + settings + "; systemctl reload warmcached; rm -r " + savedFolder)
	s.run("systemctl restart warmcached")
	expectValue(s.dial(), "only", "in memory")
	s.expectFailure("ls /var/cache/warmcached/*")
}

// testFileOnDisk runs with saving still off, and then turns it on again.
func testFileOnDisk(t *testing.T, s service) {
	s.configure("-e /var/cache/warmcached/cache", "-m 16")
	s.run("systemctl restart warmcached")
	store(s.dial(), "on", "disk")
	s.m.reboot(t)
	c := s.dialLoaded("clean_stop")
	expectValue(c, "on", "disk")

	c.Expect("delete on\r\n", "DELETED\r\n")
	s.m.cutPower()
	s.m.boot(t)
	s.dialLoaded("power_loss").Expect("get on\r\n", "END\r\n")
	s.run("sed -i 's/^# --persist/--persist/' " + settings)
}
