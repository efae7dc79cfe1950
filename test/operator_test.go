package test

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// runWarmctl returns what a verb that must succeed has printed.
func runWarmctl(t *testing.T, args ...string) string {
	t.Helper()
	var problems strings.Builder
	cmd := exec.Command(harness.Program(t, "warmctl"), args...)
	cmd.Stderr = &problems
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("warmctl %v: %v\n%s%s", args, err, out, &problems)
	}
	return string(out)
}

func expectField(t *testing.T, field string, want int, args ...string) {
	t.Helper()
	var fields map[string]json.RawMessage
	must(t, json.Unmarshal([]byte(runWarmctl(t, append(args, "--json")...)), &fields))
	if got := string(fields[field]); got != strconv.Itoa(want) {
		t.Errorf("warmctl %v: %s is %s, want %d", args, field, got, want)
	}
}

// Each verb that writes is given each part of a cache whose values are on flash.
func TestWarmctlAndTheServerAgreeThroughEveryPath(t *testing.T) {
	for _, c := range []struct {
		through               string
		withFolder, hasMemory bool
	}{
		{"memory", true, true}, {"folder", true, true}, {"flash", true, true}, {"memory", false, true},
		{"folder", true, false}, {"flash", true, false}, {"flash", false, false},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			node, file := onFlash(t, 8, "-m", "4", "-t", "1")
			dir := filepath.Join(harness.Dir(t), "saved")
			if c.withFolder {
				node.Args = append(node.Args, "--persist", dir)
			}
			kept, deleted := items{"kept", 20, 1000}, items{"deleted", 10, 1000}
			server, client := spilled(t, node, kept)
			deleted.store(client)
			awaitStat(t, client, "extstore_objects_used", 30)
			stopCleanly(t, server)
			if !c.hasMemory {
				loseMemory(t, node)
			}
			path := map[string]string{"memory": node.File, "folder": dir, "flash": file}[c.through]
			if got := runWarmctl(t, "get", path, kept.key(3)); got != pattern(kept.key(3), 1000) {
				t.Errorf("get printed %.40q", got)
			}
			if listing := runWarmctl(t, "lru", path); !strings.Contains(listing, kept.key(3)) {
				t.Errorf("lru printed:\n%s", listing)
			}

			expectField(t, "deleted_items", 10, "delete", path, "--prefix", "deleted", "--dry-run")
			expectField(t, "deleted_items", 10, "delete", path, "--prefix", "deleted")
			dump := filepath.Join(t.TempDir(), "dump")
			must(t, os.WriteFile(dump, []byte(`{"key": "restored", "value": "new"}`+"\n"), 0o600))
			expectField(t, "items", 21, "restore", path, dump)
			expectField(t, "kept_items", 21, "resize", path, "-m", "3")
			expectField(t, "items", 21, "repair", path, "--dry-run")
			expectField(t, "items", 21, "repair", path)

			if c.through == "memory" { // The save must have followed.
				loseMemory(t, node)
			}
			node.Start()
			client = node.Dial()
			harness.Eventually(t, "the load is over", func() bool { return client.Stat("load_pending") == 0 })
			kept.expectAll(t, client)
			expectValue(client, "restored", "new")
			if n := deleted.present(t, client); n != 0 {
				t.Errorf("%d deleted items are served", n)
			}
		})
	}
}

func TestRunAsRootLeavesEveryFileToTheServicesUser(t *testing.T) {
	needRoot(t)
	t.Parallel()
	disk := harness.Dir(t)
	node := harness.NewNode(t, "-m", "2", "--persist", filepath.Join(disk, "saved"), flashFlag(filepath.Join(disk, "flash"), 8))
	node.Env = []string{"STATE_DIRECTORY=" + filepath.Join(disk, "state")}
	must(t, os.Chown(disk, nobody, nobody))
	must(t, os.Chown(filepath.Dir(node.File), nobody, nobody))
	server := node.Start("-u", "root")
	store(node.Dial(), "key", "value")
	stopCleanly(t, server)
	for _, top := range []string{disk, filepath.Dir(node.File)} {
		must(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
			if err == nil && info.Sys().(*syscall.Stat_t).Uid != nobody {
				t.Errorf("%s is root's", path)
			}
			return err
		}))
	}
	loseMemory(t, node)
	node.Start("-u", strconv.Itoa(nobody))
	expectValue(loaded(t, node, "warm", "saved"), "key", "value")
}

func TestServerThatWaitsForItsFolderTakesNoConnections(t *testing.T) {
	first, dir := persisting(t, "-m", "2")
	first.Start()
	second := harness.NewNode(t, "-m", "2", "--persist", dir)
	p := harness.Spawn(t, second.Command())
	harness.Eventually(t, "it has its memory file, and waits for the folder", func() bool {
		_, err := os.Stat(second.File)
		return err == nil || p.Exited()
	})
	if conn, err := net.Dial("tcp", second.Addr()); err == nil {
		t.Error("it took a connection")
		must(t, conn.Close())
	}
}

func TestStartWaitsForTheAddressOfAServerThatIsStopping(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "2")
	// This test stands in for that server: it has the address, and the lock of the mark.
	listener, err := net.Listen("tcp", node.Addr())
	must(t, err)
	mark, err := os.Create(node.File + ".stopping")
	must(t, err)
	must(t, syscall.Flock(int(mark.Fd()), syscall.LOCK_EX))
	p := harness.Spawn(t, node.Command())
	p.WaitFor("waiting for the last server")
	must(t, listener.Close())
	must(t, mark.Close())
	p.WaitFor("listening")
}

func TestStartFromASaveSaysHowManyItemsItLoads(t *testing.T) {
	node, _ := persisting(t, "-m", "4")
	server := node.Start()
	someItems.store(node.Dial())
	stopCleanly(t, server)
	loseMemory(t, node)
	node.Start().WaitFor(`when it stopped" items=500 `)
}
