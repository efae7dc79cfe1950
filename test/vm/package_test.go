//go:build vm

package vm

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Versions above any release's, so that dpkg sees each install as an upgrade.
const firstVersion, nextVersion = "999.1", "999.2"

const install = "dpkg --force-confold --install /root/"

// TestPackage follows one machine through the package's life, since a boot is
// slow. Each step starts from what the last one left.
func TestPackage(t *testing.T) {
	files := map[string]string{"first.deb": buildDeb(t, firstVersion), "next.deb": buildDeb(t, nextVersion)}
	if old := os.Getenv("OLD_DEB"); filepath.IsAbs(old) {
		files["old.deb"] = old
	} else if old != "" {
		files["old.deb"] = filepath.Join(top, old)
	}
	m := newMachine(t, files)

	for _, step := range []struct {
		name string
		test func(*testing.T, service)
	}{
		{"install", testInstall},
		{"reboot", testReboot},
		{"reload", testReload},
		{"reload with a bad setting", testBadSetting},
		{"successor fails late", testLateFailure},
		{"successor takes over a minute", testSlowSuccessor},
		{"link-local address", testLinkLocal},
		{"kill", testKill},
		{"restart", testRestart},
		{"upgrade", testUpgrade},
		{"slow save", testSlowSave},
		{"power cut", testPowerCut},
		{"power cut with checkpoints", testCheckpoints},
		{"saving turned off", testSavingOff},
		{"file on disk", testFileOnDisk},
		{"remove", testRemove},
		{"purge", testPurge},
		{"upgrade from a release", testUpgradeFromRelease},
		{"upgrade from an edited release", testUpgradeFromEditedRelease},
		{"upgrade from a release fails late", testLateFailureAfterRelease},
	} {
		if !t.Run(step.name, func(t *testing.T) { step.test(t, service{t, m}) }) {
			t.Fatalf("the journal:\n%s", m.try(t, "journalctl -u warmcached -n 60").Output)
		}
	}
}

func testInstall(t *testing.T, s service) {
	t.Log(s.run(install + "first.deb"))
	s.run("systemctl is-enabled warmcached; dpkg -S /usr/lib/systemd/system/warmcached.service")
	c := s.dial()
	pid := s.expectServing(c)
	s.run(`test "$(stat -c %U /proc/` + pid + `)" = warmcached`)
	store(c, "kept", "throughout")
}

func testReload(t *testing.T, s service) {
	c := s.dial()
	old := s.expectServing(c)
	s.configure("-c 77")
	s.run("systemctl reload warmcached")
	if s.expectServing(c) == old {
		t.Fatal("the old server still serves")
	}
	s.expectStat(c, "max_connections", "77")
	expectValue(c, "kept", "throughout")
}

func testBadSetting(t *testing.T, s service) {
	c := s.dial()
	old := s.expectServing(c)
	for setting, message := range map[string]string{
		"-m lots":                      "lots",
		"-e /dev/shm/warmcached/other": "no server to take over from",
	} {
		s.configure(setting)
		s.expectFailure("systemctl reload warmcached")
		s.expectLog(message)
		if s.expectServing(c) != old {
			t.Fatalf("%s replaced the old server", setting)
		}
	}
	s.configure()
	expectValue(c, "kept", "throughout")
}

func testLateFailure(t *testing.T, s service) {
	old := s.expectServing(s.dial())
	if s.holdTakeover("systemctl reload warmcached").kill() == "0" {
		t.Error("the reload succeeded")
	}
	c := s.dial()
	if s.expectServing(c) != old {
		t.Error("the old server did not carry on")
	}
	expectValue(c, "kept", "throughout")
}

func testSlowSuccessor(t *testing.T, s service) {
	c := s.dial()
	takeover := s.holdTakeover("systemctl reload warmcached")
	time.Sleep(65 * time.Second) // The longest timeout of a handover's steps is a minute.
	if status := takeover.resume(); status != "0" {
		t.Errorf("the reload ended with %s", status)
	}
	if s.expectServing(c) != takeover.successor {
		t.Error("the successor is not the main process")
	}
	expectValue(c, "kept", "throughout")
}

func testLinkLocal(t *testing.T, s service) {
	s.run("ip address add fe80::1/64 dev lo")
	s.configure("-l [fe80::1%lo]:11211")
	s.run("systemctl reload warmcached")
	expectValue(s.m.dial(t, "[fe80::1%lo]:11211"), "kept", "throughout")
	s.configure()
}

func testKill(_ *testing.T, s service) {
	old := s.expectServing(s.dial())
	s.run("kill -9 " + old)
	s.awaitRestart(old)
	c := s.dial()
	s.expectStat(c, "start_reason", "killed")
	expectValue(c, "kept", "throughout")
}

// After a reload the main process is one that systemd did not start.
func testRestart(_ *testing.T, s service) {
	s.run("systemctl reload warmcached; systemctl restart warmcached")
	c := s.dial()
	s.expectStat(c, "start_reason", "clean_stop")
	expectValue(c, "kept", "throughout")
}

func testUpgrade(_ *testing.T, s service) {
	s.configure("-c 88")
	c := s.dial()
	s.run(install + "next.deb")
	s.expectServing(c)
	s.expectStat(c, "warmcached_version", nextVersion)
	s.expectStat(c, "max_connections", "88")
	expectValue(c, "kept", "throughout")
}

func testRemove(_ *testing.T, s service) {
	s.configure()
	s.run("systemctl restart warmcached")
	store(s.dial(), "while", "removed")
	s.run("dpkg --remove warmcached")
	s.expectFailure("systemctl is-active warmcached")
	s.run("ls " + savedFolder + "/items-*")
	s.run(install + "next.deb")
	expectValue(s.dial(), "while", "removed")
}

func testPurge(t *testing.T, s service) {
	s.run("dpkg --purge warmcached")
	s.expectFailure("systemctl is-active warmcached")
	if left := s.run("find /dev/shm /etc /run /usr/libexec /var/cache /var/lib/systemd -path /run/systemd -prune -o -name '*warmcached*' -print"); left != "" {
		t.Errorf("the purge left:\n%s", left)
	}
}

// installRelease installs OLD_DEB on a machine without the package.
func installRelease(t *testing.T, s service) {
	if os.Getenv("OLD_DEB") == "" {
		t.Skip("OLD_DEB names no package")
	}
	s.run(install + "old.deb")
	t.Cleanup(func() {
		if !t.Failed() {
			testPurge(t, s)
		}
	})
}

// dpkg replaces settings that were never edited, so the successor saves what the release stored.
func testUpgradeFromRelease(t *testing.T, s service) {
	installRelease(t, s)
	c := s.dial()
	store(c, "kept", "throughout")
	s.run("dpkg --install /root/next.deb")
	s.expectServing(c)
	s.expectStat(c, "warmcached_version", nextVersion)
	s.m.reboot(t)
	expectValue(s.dialLoaded("saved"), "kept", "throughout")
}

func testUpgradeFromEditedRelease(t *testing.T, s service) {
	installRelease(t, s)
	s.configure("-c 88")
	s.run("cp " + settings + " /root/edited")
	c := s.dial()
	store(c, "kept", "throughout")
	saves := strings.Contains(s.run("cat "+settings), "\n--persist") // The settings of release 0.1.0 do not.
	advised := strings.Contains(s.run(install+"next.deb; cmp /root/edited "+settings), "add this to")
	if advised == saves {
		t.Errorf("the settings save the cache: %t, and the upgrade advises that: %t", saves, advised)
	}
	s.expectServing(c)
	s.expectStat(c, "warmcached_version", nextVersion)
	s.expectStat(c, "max_connections", "88")
	s.run("systemctl is-enabled warmcached")
	testRestart(t, s)
	if saves {
		s.run("ls " + savedFolder)
	} else {
		s.expectFailure("ls " + savedFolder)
	}
}

// Release 0.1.0 exits 0 once it has handed over, whatever becomes of its successor. Later ones carry on.
func testLateFailureAfterRelease(t *testing.T, s service) {
	installRelease(t, s)
	store(s.dial(), "kept", "throughout")
	takeover := s.holdTakeover(install + "next.deb")
	takeover.kill()
	s.run("grep 'did not take over' /root/output")
	s.awaitRestart(takeover.successor)
	expectValue(s.dial(), "kept", "throughout")
}
