package test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/warmcached/warmcached/test/harness"
)

// eager has every value go to flash at once.
const eager = "ext_item_size=1,ext_item_age=0,ext_max_sleep=1000,ext_recache_rate=0"

func flashFlag(file string, megabytes int) string {
	return fmt.Sprintf("-oext_path=%s:%dM", file, megabytes)
}

// onFlash returns a node with a flash file that does not exist yet. It is in memory, so
// that a busy disk cannot make the server evict.
func onFlash(t *testing.T, megabytes int, args ...string) (node *harness.Node, file string) {
	t.Parallel()
	file = filepath.Join(harness.Dir(t), "flash")
	return harness.NewNode(t, append([]string{flashFlag(file, megabytes)}, args...)...), file
}

// spilled starts a server, and has all of some items on flash.
func spilled(t *testing.T, node *harness.Node, some items) (*harness.Process, *harness.Client) {
	server, c := node.Start("-o", eager), node.Dial()
	some.store(c)
	awaitStat(t, c, "extstore_objects_used", int64(some.count))
	return server, c
}

func TestFlashHoldsMoreThanMemoryThroughEveryKindOfRestart(t *testing.T) {
	node, file := onFlash(t, 64, "-m", "16", "-I", "2m")
	server := node.Start()
	all := []items{{"small", 6000, 2000}, {"medium", 60, 200_000}, {"large", 8, 1_500_000}, someItems}
	c := node.Dial()
	for _, some := range all {
		some.store(c)
	}
	expectAll := func(c *harness.Client) {
		t.Helper()
		for _, some := range all {
			some.expectAll(t, c)
		}
	}
	expectAll(c)
	server.Stop(syscall.SIGKILL)
	server = node.Start()
	expectAll(loaded(t, node, "recovered", "killed"))
	successor := node.Start("--takeover")
	server.Wait()
	expectAll(loaded(t, node, "warm", "takeover"))
	stopCleanly(t, successor)
	validate(t, node.File)
	server = node.Start()
	expectAll(loaded(t, node, "warm", "clean_stop"))
	stopCleanly(t, server)
	loseMemory(t, node)
	server = node.Start("-m", "8") // What no longer fits in memory goes to flash.
	expectAll(loaded(t, node, "warm", "saved"))
	if info, err := os.Stat(file); err != nil || info.Size() > 64*megabyte*102/100 || info.Mode().Perm() != 0o600 {
		t.Errorf("the flash file: %v, %v", info, err)
	}
	server.Stop(syscall.SIGKILL)
	loseMemory(t, node)
	node.Start()
	expectMiss(loaded(t, node, "cold", "not_saved"), all[0].key(0))
}

func TestLokisArgumentsComeBackWithNoMemoryFile(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m 24", "--extended=modern,track_sizes,ext_path="+filepath.Join(harness.Dir(t), "file")+":64M,ext_wbuf_size=16", "-I 5m", "-c 1024", "-v")
	server, chunks := node.Start(), items{"chunk", 25, 1_500_000}
	chunks.store(node.Dial())
	stopCleanly(t, server)
	loseMemory(t, node)
	node.Start()
	chunks.expectAll(t, loaded(t, node, "warm", "saved"))
}

func TestCommandsOnAnItemOnFlash(t *testing.T) {
	node, _ := onFlash(t, 8)
	node.Start("-o", eager)
	c, long := node.Dial(), pattern("long", 100_000)
	for _, step := range []struct {
		value, request, answer string
		reads                  int64
	}{
		{"abc", "get k\r\n", hit("k", "abc") + "END\r\n", 1},
		{long, "gat 100 k k\r\n", hit("k", long) + hit("k", long) + "END\r\n", 2},
		{"abc", "mg k s v f t\r\n", "VA 3 s3 f0 t-1\r\nabc\r\n", 1},
		{"abc", "append k 0 0 2\r\nde\r\n", "STORED\r\n", 1},
		{long, fmt.Sprintf("ms k %d MP s\r\n%s\r\n", len(long), long), "HD s200000\r\n", 1},
		{"41", "incr k 1\r\n", "42\r\n", 1},
		{"41", "ma k MD D2 v\r\n", "VA 2\r\n39\r\n", 1},
		{long, "incr k 1\r\n", "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n", 0},
		{long, "mg k s\r\ntouch k 100\r\nadd k 0 0 1\r\nx\r\n", "HD s100000\r\nTOUCHED\r\nNOT_STORED\r\n", 0},
		{"abc", "cas k 0 0 1 1\r\nx\r\nreplace k 0 0 1\r\ny\r\n", "EXISTS\r\nSTORED\r\n", 0},
		{"abc", "md k I\r\nmg k s\r\n", "HD\r\nHD s3 X W\r\n", 0},
		{"abc", "md k I\r\nmg k v\r\n", "HD\r\nVA 3 X W\r\nabc\r\n", 1},
		{"abc", "md k x\r\nmg k s\r\n", "HD\r\nHD s0\r\n", 0},
		{"abc", "delete k\r\nget k\r\n", "DELETED\r\nEND\r\n", 0},
		{"abc", "flush_all\r\nget k\r\n", "OK\r\nEND\r\n", 0},
	} {
		store(c, "k", step.value)
		c.Expect("extstore item_age 0\r\n", "OK\r\n")
		awaitStat(t, c, "extstore_objects_used", 1)
		c.Expect("extstore item_age 4000\r\n", "OK\r\n") // Or a value could leave again between two commands.
		before := c.Stat("get_extstore")
		c.Expect(step.request, step.answer)
		if reads := c.Stat("get_extstore") - before; reads != step.reads {
			t.Errorf("%.30q read flash %d times, want %d", step.request, reads, step.reads)
		}
	}
}

func TestExtstoreCommandAndStats(t *testing.T) {
	node, _ := onFlash(t, 8)
	_, c := spilled(t, node, someItems)
	c.Expect("extstore item_age 4000\r\nextstore recache_rate 1\r\nextstore max_frag 0.5\r\nextstore drop_under 2\r\nextstore free_memchunks 1 0\r\n", strings.Repeat("OK\r\n", 5))
	c.Expect("extstore\r\nextstore item_age\r\nextstore item_age x\r\nextstore max_frag 2\r\nextstore nothing 1\r\n", strings.Repeat("ERROR\r\n", 5))
	if settings := c.Stats("settings"); settings["ext_item_age"] != "4000" || settings["ext_max_frag"] != "0.50" {
		t.Errorf("the settings are %v", settings)
	}
	awaitStat(t, c, "extstore_bytes_used", int64(someItems.count*someItems.size))
	harness.Eventually(t, "the segments have been scanned", func() bool { return c.Stats("extstore")["0:bytes"] != "0" })
	if pages := c.Stats("extstore"); pages["63:version"] != "0" || c.Stat("extstore_limit_maxbytes") != 8*megabyte {
		t.Errorf("the pages are %v", pages)
	}
	someItems.expectAll(t, c)
	someItems.expectAll(t, c) // The second read brings each back.
	if back, left := c.Stat("recache_from_extstore"), c.Stat("extstore_objects_used"); back != int64(someItems.count) || left != 0 {
		t.Errorf("%d items came back, and %d are left on flash", back, left)
	}
}

func TestForgettingExtPathServesNoPointerAndOutdatesTheSave(t *testing.T) {
	node, _ := onFlash(t, 8)
	server, _ := spilled(t, node, someItems)
	stopCleanly(t, server)
	forgetful := node.For(t)
	forgetful.Args = nil
	forget := func(use func(*harness.Client)) {
		server := forgetful.Start()
		server.WaitFor("running without -o ext_path")
		use(node.Dial())
		stopCleanly(t, server)
	}
	forget(func(c *harness.Client) { expectMiss(c, someItems.key(0)) })
	server = node.Start()
	if n := someItems.present(t, node.Dial()); n != someItems.count-1 {
		t.Errorf("%d items are left, want all but the one that missed", n)
	}
	stopCleanly(t, server)
	forget(func(c *harness.Client) { store(c, someItems.key(1), "new") })
	loseMemory(t, node)
	node.Start()
	expectMiss(loaded(t, node, "cold", "outdated_save"), someItems.key(1))
}

func TestHarmToTheFlashFileCostsOnlyItsItems(t *testing.T) {
	overwrite := func(offset int64, n int) func(string) error {
		return func(path string) error {
			file, err := os.OpenFile(path, os.O_WRONLY, 0)
			if err != nil {
				return err
			}
			_, err = file.WriteAt([]byte(pattern("junk", n)), offset)
			return errors.Join(err, file.Close())
		}
	}
	some := items{"some", 400, 10_000}
	for name, harm := range map[string]struct {
		do          func(path string) error
		least, most int
	}{
		"missing":          {os.Remove, 0, 0},
		"emptied":          {func(path string) error { return os.Truncate(path, 0) }, 0, 0},
		"truncated":        {func(path string) error { return os.Truncate(path, 2*megabyte+100) }, 100, 250},
		"damaged values":   {overwrite(megabyte, 50_000), 390, 399},
		"damaged start":    {overwrite(0, 60_000), 400, 400},
		"damaged all over": {overwrite(0, 8*megabyte+128<<10), 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			node, file := onFlash(t, 8)
			server, _ := spilled(t, node, some)
			stopCleanly(t, server)
			must(t, harm.do(file))
			server = node.Start()
			n := some.present(t, node.Dial())
			if n < harm.least || n > harm.most {
				t.Errorf("%d items are left, want %d to %d", n, harm.least, harm.most)
			}
			stopCleanly(t, server)
			loseMemory(t, node)
			node.Start()
			if again := some.present(t, loaded(t, node, "warm", "saved")); again != n {
				t.Errorf("%d items are left after a reboot, and were %d before", again, n)
			}
		})
	}
}

func TestFlashFileThatIsForeignOrInUseIsRefused(t *testing.T) {
	node, file := onFlash(t, 8)
	must(t, os.WriteFile(file, []byte("my notes\n"), 0o600))
	expectUnchanged(t, file, func() { expectRefusal(t, node.Command(), file, "not a warmcached flash file") })
	must(t, os.Remove(file))
	other := harness.NewNode(t)
	expectRefusal(t, other.Command(flashFlag(filepath.Join(file, "below"), 8)), "does not exist")
	server := node.Start()
	must(t, os.WriteFile(file+"2", []byte("my notes\n"), 0o600))
	expectRefusal(t, node.Command("--takeover", flashFlag(file+"2", 8)), "not a warmcached flash file")
	someItems.store(node.Dial())
	stopCleanly(t, server)
}

func TestChangedFlashFilesKeepWhatFits(t *testing.T) {
	node, file := onFlash(t, 32)
	old, some := items{"old", 200, 100_000}, items{"some", 50, 100_000}
	server, c := spilled(t, node, old)
	some.store(c)
	awaitStat(t, c, "extstore_objects_used", 250)
	for _, args := range [][]string{{flashFlag(file, 8)}, {flashFlag(file+"2", 16), flashFlag(file, 64)}, {flashFlag(file, 64), flashFlag(file+"2", 16)}} {
		stopCleanly(t, server)
		loseMemory(t, node)
		node.Args = args
		server = node.Start()
		some.expectAll(t, loaded(t, node, "warm", "saved"))
	}
	if n := old.present(t, node.Dial()); n == 0 || n > 30 {
		t.Errorf("%d of the older items are left", n)
	}
}

func TestCheckpointsKeepFlashThroughAPowerLoss(t *testing.T) {
	for _, inside := range []bool{true, false} {
		t.Run(fmt.Sprint("inside the file ", inside), func(t *testing.T) {
			node, _ := onFlash(t, 32, "-m", "8", "--checkpoint", "20ms")
			if !inside {
				node.Args = append(node.Args, "--persist", harness.Dir(t))
			}
			some := items{"some", 1000, 10_000}
			server, c := spilled(t, node, some)
			awaitCheckpoints(t, c, c.Stat("checkpoints")+c.Stat("saves")+2) // The second has begun since.
			c.Expect("delete "+some.key(0)+"\r\n", "DELETED\r\n")
			server.Stop(syscall.SIGKILL)
			loseMemory(t, node)
			node.Start()
			c = loaded(t, node, "recovered", "checkpoint")
			expectMiss(c, some.key(0))
			if n := some.present(t, c); n != some.count-1 {
				t.Errorf("%d items are back", n)
			}
		})
	}
}

func awaitCheckpoints(t *testing.T, c *harness.Client, goal int64) {
	harness.Eventually(t, "checkpoints have been written", func() bool {
		store(c, "tick", "x")
		return c.Stat("checkpoints")+c.Stat("saves") >= goal
	})
}

func TestWarmctlReadsItemsOnFlash(t *testing.T) {
	node, file := onFlash(t, 8)
	server, _ := spilled(t, node, someItems)
	stopCleanly(t, server)
	warmctl := func(status int, want string, args ...string) {
		t.Helper()
		p := harness.Spawn(t, exec.Command(harness.Program(t, "warmctl"), args...))
		if got := p.Wait(); got != status || !strings.Contains(p.Output(), want) {
			t.Errorf("%v: status %d, want %d and %q in:\n%.2000s", args, got, status, want, p.Output())
		}
	}
	key := someItems.key(7)
	for _, source := range []string{node.File, file} {
		warmctl(0, pattern(key, 100), "get", source, key)
		warmctl(0, "sound: 500 items", "check", source)
		warmctl(0, `"value_bytes":100`, "keys", "--json", source)
		warmctl(0, key, "dump", "--json", source)
	}
	warmctl(0, file, "info", node.File)
	warmctl(0, key, "lru", node.File)
	warmctl(0, "", "report", node.File, "-o", file+".html")
	contents := readFile(t, file)
	must(t, os.WriteFile(file, []byte(strings.Replace(contents, pattern(key, 100), pattern("other", 100), 1)), 0o600))
	warmctl(1, "bad_flash_value  key "+key, "check", node.File)
	warmctl(1, "no item has the key", "get", node.File, key)
	warmctl(0, "deleted 1 item", "delete", node.File, someItems.key(8))
	loseMemory(t, node)
	node.Start()
	expectMiss(loaded(t, node, "warm", "saved"), someItems.key(8))
}

// The file is small, and a filler turns it over all along. The contended keys are written
// far too often to be in its oldest segment, so none of them is evicted.
func TestHistoriesAreLinearizableWithFlash(t *testing.T) {
	node, _ := onFlash(t, 8, "-t", "4", "-o", eager+",ext_recache_rate=3")
	var h history
	var reads, reclaims int64
	for round := 0; round < 3 || reads < 100 || reclaims < 64; round++ {
		server, c := node.Start(), node.Dial()
		var clients sync.WaitGroup
		for id := range 5 {
			conn, err := connect(node.Addr(), id)
			must(t, err)
			clients.Go(func() {
				if err := h.record(conn, rand.New(rand.NewPCG(uint64(round), uint64(id)))); errors.Is(err, errWrong) {
					t.Error(err)
				}
			})
		}
		for n, goal := 0, h.clock.Load()+2000; n < 40 || h.clock.Load() < goal; n++ {
			written := c.Stat("extstore_bytes_written")
			store(c, "filler"+strconv.Itoa(n%8), pattern("filler", 200_000))
			awaitStat(t, c, "extstore_bytes_written", written+200_000)
		}
		reads, reclaims = reads+c.Stat("get_extstore"), reclaims+c.Stat("extstore_page_reclaims")
		server.Stop(syscall.SIGKILL)
		clients.Wait()
		for _, op := range h.cutOff {
			op.Return = h.clock.Add(1)
			h.answered = append(h.answered, op)
		}
		h.cutOff = nil
	}
	if !porcupine.CheckOperations(register.ToModel(), h.answered) {
		t.Error("the history is not linearizable")
	}
	validate(t, node.File)
	t.Logf("%d commands, %d reads from flash, %d segments reclaimed", len(h.answered), reads, reclaims)
}
