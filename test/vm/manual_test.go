//go:build vm

package vm

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestManual replaces Debian's memcached, and then runs the manual's other commands for the package.
func TestManual(t *testing.T) {
	files := download(t, "memcached", "libevent-2.1-7", "libsasl2-2", "libsasl2-modules-db", "adduser", "passwd",
		"libsemanage2", "libsemanage-common", "libsepol2", "sudo")
	deb := buildDeb(t, firstVersion)
	files[filepath.Base(deb)] = deb
	s := service{t, newMachine(t, files)}
	s.run(`echo 127.0.0.1 test >>/etc/hosts
		cd /root; mkdir dist; mv warmcached_*.deb dist; dpkg --install *.deb
		sed -i 's/^-m 64/-m 96/' /etc/memcached.conf; systemctl restart memcached`)
	await(t, "memcached listens", func() bool { return s.run("ss -Hltn") != "" })
	store(s.dial(), "kept", "throughout")

	s.follow("migrating.md", "Replace Debian's memcached")
	c := s.dial()
	s.expectServing(c)
	s.expectStat(c, "limit_maxbytes", "100663296")
	expectValue(c, "kept", "throughout")

	s.follow("operations.md", "Upgrade, or change settings")
	s.expectStat(c, "start_reason", "takeover")

	s.m.reboot(t)
	c = s.dialLoaded("saved")
	expectValue(c, "kept", "throughout")

	s.follow("installing.md", "As a Debian service")
	expectValue(c, "kept", "throughout")
	s.run("systemctl restart warmcached")
	s.expectFailure("ls " + savedFolder)

	s.follow("migrating.md", "Go back")
	s.run("systemctl is-enabled memcached; systemctl is-active memcached")
	s.expectFailure("ls " + memoryFile)
}

// download returns the paths of Debian's packages, by file name.
func download(t *testing.T, packages ...string) map[string]string {
	dir := t.TempDir()
	run(t, "env", append([]string{"--chdir", dir, "apt-get", "download"}, packages...)...)
	entries, err := os.ReadDir(dir)
	check(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		files[entry.Name()] = filepath.Join(dir, entry.Name())
	}
	return files
}

var sudoLine = regexp.MustCompile(`(?m)^ *(sudo .*|.* \| sudo .*)$`)

// follow runs the commands with sudo in one section of a page.
func (s service) follow(page, heading string) {
	s.t.Helper()
	text, err := os.ReadFile(filepath.Join(top, "docs", page))
	check(s.t, err)
	_, section, _ := strings.Cut(string(text), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	commands := sudoLine.FindAllStringSubmatch(section, -1)
	if len(commands) == 0 {
		s.t.Fatalf("%s has no commands under %q", page, heading)
	}
	for _, command := range commands {
		s.t.Logf("$ %s\n%s", command[1], s.run("cd /root; "+command[1]))
	}
}
