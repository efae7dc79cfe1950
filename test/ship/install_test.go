//go:build clients

package ship

import (
	"debug/elf"
	"io/fs"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// The clone has what is committed, so this also finds a file that was never added.
func TestInstallFromClone(t *testing.T) {
	checkout, err := filepath.Abs(top)
	check(t, err)
	clone, prefix, stage := t.TempDir(), t.TempDir(), t.TempDir()
	run(t, clone, "git", "clone", "--quiet", "--depth=1", "file://"+checkout, ".")
	run(t, clone, "make", "install", "PREFIX="+prefix)

	run(t, clone, "make", "--assume-old=man", "install", "PREFIX=/opt/w", "DESTDIR="+stage)
	want := []string{
		"opt/w/bin/warmcached", "opt/w/bin/warmctl",
		"opt/w/share/bash-completion/completions/warmcached", "opt/w/share/bash-completion/completions/warmctl",
		"opt/w/share/fish/vendor_completions.d/warmcached.fish", "opt/w/share/fish/vendor_completions.d/warmctl.fish",
		"opt/w/share/man/man1/warmcached.1", "opt/w/share/man/man1/warmctl.1", "opt/w/share/zsh/site-functions/_warmcached",
	}
	if got := files(t, stage); !slices.Equal(got, want) {
		t.Errorf("installed %q, want %q", got, want)
	}
	run(t, clone, "make", "uninstall", "PREFIX=/opt/w", "DESTDIR="+stage)
	if left := files(t, stage); len(left) > 0 {
		t.Errorf("uninstall left %q", left)
	}

	checkVersions(t, clone, prefix)
	run(t, clone, "make", "clean")
	checkKeepsItems(t, prefix)
	checkManPages(t, prefix)
}

// sh passes on the ~ of PREFIX=~/.local as it is.
func TestTildeMeansHome(t *testing.T) {
	root, err := user.Lookup("root")
	check(t, err)
	for settings, want := range map[string]string{
		"install PREFIX=~/.local":              "'/my home/.local/bin'",
		"install PREFIX=~":                     "'/my home/share/man/man1'",
		"install PREFIX=~root/a~":              "'" + root.HomeDir + "/a~/bin'",
		"install DESTDIR=~/stage PREFIX=/usr":  "'/my home/stage/usr/bin'",
		"install DESTDIR=/stage BINDIR=~/bin":  "'/stage/my home/bin'",
		"uninstall PREFIX=/opt/~ MANDIR=~/man": "'/opt/~/bin/warmctl' '/my home/man/man1/warmctl.1'",
		"dist DIST=~/dist":                     "'/my home/dist'",
	} {
		args := append([]string{"HOME=/my home", "make", "--dry-run", "--assume-old=man"}, strings.Fields(settings)...)
		if recipe := run(t, top, "env", args...); !strings.Contains(recipe, want) {
			t.Errorf("make %s does not use %s:\n%s", settings, want, recipe)
		}
	}
}

func TestDist(t *testing.T) {
	dist, root := t.TempDir(), t.TempDir()
	run(t, top, "env", "DEBFULLNAME=The 'R&D' team", "DEBEMAIL=team@localhost", "make", "dist", "DIST="+dist, "ARCHES="+runtime.GOARCH)
	sums := strings.Fields(run(t, dist, "sha256sum", "--check", "SHA256SUMS"))
	if len(sums) != 4 {
		t.Fatalf("want the checksums of a .deb and a tarball, got %q", sums)
	}
	name := strings.TrimSuffix(sums[0], ".deb:")
	run(t, dist, "dpkg-deb", "--raw-extract", name+".deb", root)
	run(t, dist, "tar", "-xf", name+".tar.gz")

	t.Run("tarball", func(t *testing.T) { checkKeepsItems(t, filepath.Join(dist, name)) })
	t.Run("deb", func(t *testing.T) {
		run(t, root, "md5sum", "--check", "DEBIAN/md5sums")
		if control := read(t, root, "DEBIAN/control"); !strings.Contains(control, "\nMaintainer: The 'R&D' team <team@localhost>\n") {
			t.Errorf("the package does not name who built it:\n%s", control)
		}
		conffile := filepath.Join(root, strings.TrimSpace(read(t, root, "DEBIAN/conffiles")))
		checkStatic(t, filepath.Join(root, "usr/bin/warmcached"))
		checkStatic(t, filepath.Join(root, "usr/bin/warmctl"))
		checkKeepsItems(t, filepath.Join(root, "usr"), "--config", conffile, "--persist", t.TempDir())
	})
	t.Run("changelog", func(t *testing.T) { checkChangelog(t, root) })
	t.Run("monitoring", func(t *testing.T) {
		run(t, top, "diff", "--recursive", "packaging/monitoring", filepath.Join(root, "usr/share/warmcached"))
		run(t, top, "cmp", "packaging/kubernetes/loki-values.yaml", filepath.Join(root, "usr/share/doc/warmcached/examples/loki-values.yaml"))
	})
	t.Run("completion", func(t *testing.T) { checkCompletion(t, filepath.Join(root, "usr")) })
	t.Run("service", func(t *testing.T) { checkService(t, root) })
	t.Run("upgrade", func(t *testing.T) { checkUpgradeReloads(t, root) })
}

func files(t *testing.T, root string) (paths []string) {
	t.Helper()
	check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, strings.TrimPrefix(path, root+"/"))
		}
		return err
	}))
	return paths
}

func checkStatic(t *testing.T, path string) {
	t.Helper()
	program, err := elf.Open(path)
	check(t, err)
	defer program.Close()
	if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Errorf("%s is linked dynamically", path)
	}
}

// checkKeepsItems has the programs under a prefix store, restart and read back.
func checkKeepsItems(t *testing.T, prefix string, args ...string) {
	t.Helper()
	node := harness.NewNode(t)
	start := func() *harness.Process {
		cmd := exec.Command(filepath.Join(prefix, "bin/warmcached"), append(args, "-p", strconv.Itoa(node.Port), "-e", node.File)...)
		cmd.Dir = "/"
		server := harness.Spawn(t, cmd)
		server.WaitFor("listening")
		return server
	}
	server := start()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		store(node.Dial(), "last", signal.String())
		server.Stop(signal)
		if got := run(t, "/", filepath.Join(prefix, "bin/warmctl"), "get", node.File, "last"); got != signal.String() {
			t.Errorf("warmctl read %q, want %q", got, signal)
		}
		server = start()
		expectValue(node.Dial(), "last", signal.String())
	}
}

// checkManPages looks in each page, as groff sets it, for every word of the help.
func checkManPages(t *testing.T, prefix string) {
	t.Helper()
	verbLine := regexp.MustCompile(`(?m)^  ([a-z]+)  `)
	for _, name := range []string{"warmcached", "warmctl"} {
		program, source := filepath.Join(prefix, "bin", name), filepath.Join(prefix, "share/man/man1", name+".1")
		if warnings := run(t, "/", "groff", "-man", "-ww", "-z", source); warnings != "" {
			t.Errorf("%s: %s", source, warnings)
		}
		help := run(t, "/", program, "--help")
		if name == "warmctl" {
			help, _, _ = strings.Cut(help, "\nRun ")
			for _, verb := range verbLine.FindAllStringSubmatch(help, -1) {
				help += run(t, "/", program, verb[1], "--help")
			}
		}
		page := strings.ToLower(run(t, "/", "groff", "-man", "-Tascii", "-P-cbou", "-rLL=2000n", source))
		for word := range strings.FieldsSeq(strings.ToLower(help)) {
			if !slices.Contains([]string{"usage:", "arguments:", "flags:"}, word) && !strings.Contains(page, word) {
				t.Errorf("the man page of %s lacks %q", name, word)
			}
		}
	}
}
