package test

import (
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// expectRefusal holds --check-config to the refusals of all other tests. These tests add that it
// changes nothing, and that it accepts what a start accepts.

func withCheckConfig(cmd *exec.Cmd) *exec.Cmd {
	check := exec.Command(cmd.Path, append(slices.Clone(cmd.Args[1:]), "--check-config")...)
	check.Env, check.Dir, check.SysProcAttr = cmd.Env, cmd.Dir, cmd.SysProcAttr
	return check
}

// treeState describes all that is in a folder, by path.
func treeState(t *testing.T, root string) map[string]string {
	state := map[string]string{}
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		must(t, err)
		info, err := entry.Info()
		must(t, err)
		stat := info.Sys().(*syscall.Stat_t)
		state[path] = fmt.Sprint(info.Mode(), info.Size(), info.ModTime(), stat.Ino, stat.Uid, stat.Blocks)
		if info.Mode().IsRegular() {
			state[path] += fmt.Sprint(" ", crc32.ChecksumIEEE([]byte(readFile(t, path))))
		}
		return nil
	}))
	return state
}

// checkedNode has all its files in one folder, which $D stands for in arguments.
type checkedNode struct {
	*harness.Node
	t   *testing.T
	dir string
}

func newCheckedNode(t *testing.T) checkedNode {
	node := harness.NewNode(t, "-m", "8", "-t", "1")
	dir := filepath.Dir(node.File)
	node.Env = []string{"STATE_DIRECTORY=" + filepath.Join(dir, "state")}
	return checkedNode{node, t, dir}
}

func (n checkedNode) args(line string) []string {
	return strings.Fields(strings.NewReplacer("$D", n.dir, "$P", strconv.Itoa(n.Port)).Replace(line))
}

// check runs --check-config, which must leave the node's folder as it is.
func (n checkedNode) check(line string) (status int, output string) {
	n.t.Helper()
	before := treeState(n.t, n.dir)
	p := harness.Spawn(n.t, withCheckConfig(n.Command(n.args(line)...)))
	status = p.Wait()
	if after := treeState(n.t, n.dir); !maps.Equal(before, after) {
		n.t.Errorf("the check changed\n%v\nto\n%v", before, after)
	}
	return status, p.Output()
}

func TestCheckConfigAgreesWithAStart(t *testing.T) {
	t.Parallel()
	const disks = "--persist $D/a/saved -o ext_path=$D/flash:16M"
	ran := func(args string, signal syscall.Signal) func(checkedNode) {
		return func(n checkedNode) {
			server := n.Start(n.args(args)...)
			someItems.store(n.Dial())
			server.Stop(signal)
		}
	}
	rebooted := func(args string) func(checkedNode) {
		return func(n checkedNode) { ran(args, syscall.SIGTERM)(n); loseMemory(n.t, n.Node) }
	}
	file := func(name string) func(checkedNode) {
		return func(n checkedNode) { must(n.t, os.WriteFile(filepath.Join(n.dir, name), []byte("a note\n"), 0o600)) }
	}
	folder := func(n checkedNode) { must(n.t, os.Mkdir(filepath.Join(n.dir, "data"), 0o700)) }
	deadSocket := func(n checkedNode) {
		n.Start(n.args("-s $D/s")...).Stop(syscall.SIGKILL)
	}
	ofAnother := func(args string) func(checkedNode) {
		return func(n checkedNode) {
			other := harness.NewNode(n.t, "-m", "8")
			stopCleanly(n.t, other.Start(n.args(args)...))
		}
	}
	for name, c := range map[string]struct {
		before     func(checkedNode)
		args, says string
	}{
		"all is new":           {nil, disks + " --logfile $D/log -P $D/pid", "start=new"},
		"after a stop":         {ran(disks, syscall.SIGTERM), disks, "reason=clean_stop"},
		"after a kill":         {ran(disks+" --checkpoint 1s", syscall.SIGKILL), disks, "reason=killed"},
		"after a reboot":       {rebooted(disks), disks, "reason=saved"},
		"a save in flash":      {rebooted("-o ext_path=$D/flash:16M"), "-o ext_path=$D/flash:16M", "reason=saved"},
		"a larger flash file":  {rebooted("-o ext_path=$D/flash:16M"), "-o ext_path=$D/flash:24M", "reason=saved"},
		"a smaller flash file": {rebooted("-o ext_path=$D/flash:24M"), "-o ext_path=$D/flash:20M", "reason=saved"},
		"a forgotten folder":   {rebooted(disks), "", "start=new"},
		"new sizes":            {ran("", syscall.SIGTERM), "-m 12 -f 1.5", "reason=clean_stop"},
		"a dead socket":        {deadSocket, "-s $D/s", "reason=killed"},
		"nothing to take over": {nil, "--takeover", "start=new"},

		"no config file":          {nil, "--config $D/absent", "absent"},
		"a bad config file":       {file("conf"), "--config $D/conf", "line 1"},
		"bad passwords":           {file("passwords"), "-Y $D/passwords", "passwords"},
		"a bad certificate":       {file("pem"), "-Z -o ssl_chain_cert=$D/pem", "pem"},
		"a foreign cache file":    {file("cache"), "", "not a warmcached file"},
		"a foreign flash file":    {file("flash"), disks, "not a warmcached flash file"},
		"no folder for flash":     {nil, "-o ext_path=$D/absent/flash:16M", "does not exist"},
		"a file for a folder":     {file("saved"), "--persist $D/saved", "it is a file"},
		"one path for two":        {nil, "--persist $D/flash -o ext_path=$D/flash:16M", "it is a file"},
		"flash in the folder":     {folder, "--persist $D/data -o ext_path=$D/data/flash:16M", `it holds "flash"`},
		"the cache in the folder": {folder, "--persist $D/data -e $D/data/cache", `it holds "cache"`},
		"the log in the folder":   {folder, "--persist $D/data --logfile $D/data/log", `it holds "log"`},
		"another server's folder": {ofAnother(disks), "--persist $D/a/saved", "belongs to the cache"},
		"another server's flash":  {ofAnother("-o ext_path=$D/flash:16M"), "-o ext_path=$D/flash:16M", "belongs to the cache"},
		"one port for two":        {nil, "--metrics :$P", "its own port"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newCheckedNode(t)
			if c.before != nil {
				c.before(n)
			}
			status, forecast := n.check(c.args)
			if !strings.Contains(forecast, c.says) {
				t.Errorf("the check does not say %q: %s", c.says, forecast)
			}
			server := n.Spawn(n.args(c.args)...)
			if status != 0 {
				if got := server.Wait(); got != status || server.Output() != forecast {
					t.Errorf("the check gave %d and %q, but the start %d and %q", status, forecast, got, server.Output())
				}
				return
			}
			origin := regexp.MustCompile(`start=\w+ reason=\w+`).FindString(forecast)
			harness.Eventually(t, "it starts with "+origin, func() bool {
				log, _ := os.ReadFile(filepath.Join(n.dir, "log"))
				return origin != "" && strings.Contains(server.Output()+string(log), origin)
			})
		})
	}
}

func TestCheckConfigOfAReloadLeavesTheServerAlone(t *testing.T) {
	t.Parallel()
	const flags = "--persist $D/saved -o ext_path=$D/flash:16M -Y $D/passwords -s $D/s"
	n := newCheckedNode(t)
	must(t, os.WriteFile(filepath.Join(n.dir, "passwords"), []byte("ann:secret\n"), 0o600))
	server := n.Start(n.args(flags)...)
	// The server writes its own files, so only their names and the new ones can be compared.
	names := slices.Sorted(maps.Keys(treeState(t, n.dir)))
	for args, says := range map[string]string{
		flags: fmt.Sprintf("ok: a reload (--takeover) of process %d ", server.PID()),
		flags + " -d -m 16 --persist $D/new/saved -o ext_path=$D/second:16M -s $D/other": "ok: a reload",
		"-s $D/s":                         "would drop that",
		flags + " --persist $D/passwords": "it is a file",
	} {
		p := harness.Spawn(t, withCheckConfig(n.Command(n.args(args)...)))
		if status := p.Wait(); (status == 0) != strings.HasPrefix(says, "ok") || !strings.Contains(p.Output(), says) {
			t.Errorf("%s: got %d and %q, want %q", args, status, p.Output(), says)
		}
	}
	if after := slices.Sorted(maps.Keys(treeState(t, n.dir))); !slices.Equal(names, after) {
		t.Errorf("the checks changed %q to %q", names, after)
	}
	n.Start(n.args(flags + " --takeover")...).WaitFor("reason=takeover")
	if server.Wait(); strings.Contains(server.Output(), "carries on") {
		t.Errorf("the server took a check for a takeover:\n%s", server.Output())
	}
}

func TestCheckConfigTellsWhatIsInUseFromAMistake(t *testing.T) {
	t.Parallel()
	n := newCheckedNode(t)
	dir := harness.Dir(t)
	n.Start("-e", filepath.Join(dir, "other"), "--persist", filepath.Join(dir, "saved"))
	port := strconv.Itoa(harness.FreePort(t))
	for args, want := range map[string]int{
		"": 75,
		"-p " + port + " --persist " + dir + "/saved": 1, // It stays that server's when it has stopped.
		"-e $D/absent/cache":                          1,
		"--metrics 127.0.0.1:" + port:                 75,
		"-p " + port:                                  0,
	} {
		if status, output := n.check(args); status != want {
			t.Errorf("%q: got %d, want %d: %s", args, status, want, output)
		}
	}
}

func TestCheckConfigBesideAServerWithNoFile(t *testing.T) {
	t.Parallel()
	dir := harness.Dir(t)
	server := exec.Command(harness.Program(t, "warmcached"), "-p", "-1", "-m", "8", "--persist", dir)
	startCommand(t, server)
	if check := harness.Spawn(t, withCheckConfig(server)); check.Wait() != 75 || !strings.Contains(check.Output(), dir) {
		t.Errorf("want status 75 for the folder's lock, got %d: %s", check.Wait(), check.Output())
	}
}

func TestCheckConfigActsAsTheUser(t *testing.T) {
	t.Parallel()
	needRoot(t)
	n := newCheckedNode(t)
	shared, err := os.MkdirTemp("", "check-") // Its parents let any user through.
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(shared)) })
	must(t, os.Chmod(shared, 0o777))
	must(t, os.Mkdir(filepath.Join(shared, "roots"), 0o755))
	n.dir, n.File = shared, filepath.Join(shared, "cache")
	asNobody := fmt.Sprint("-u ", nobody, " ")
	for _, args := range []string{"-u no-such-user", asNobody + "-e $D/roots/cache", asNobody + "--persist $D/roots/saved", asNobody + "-o ext_path=$D/roots/flash:16M"} {
		status, forecast := n.check(args)
		if server := n.Spawn(n.args(args)...); status == 0 || server.Wait() != status || server.Output() != forecast {
			t.Errorf("%s: the check gave %d and %q, but the start %q", args, status, forecast, server.Output())
		}
	}
	if status, output := n.check(asNobody + "--persist $D/roots"); status != 0 || !strings.Contains(output, "could not write") {
		t.Errorf("got %d and %q, want a warning", status, output)
	}
}
