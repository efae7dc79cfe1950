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

// persisting returns a node with a persist folder that does not exist yet.
func persisting(t *testing.T, args ...string) (node *harness.Node, dir string) {
	t.Parallel()
	dir = filepath.Join(t.TempDir(), "state", "saved")
	return harness.NewNode(t, append([]string{"--persist", dir}, args...)...), dir
}

func loseMemory(t *testing.T, node *harness.Node) {
	must(t, errors.Join(os.Remove(node.File), os.RemoveAll(node.File+".persist")))
}

// loaded returns a client once the load is over, and holds the stats to an account of the start.
func loaded(t *testing.T, node *harness.Node, kind, reason string) *harness.Client {
	t.Helper()
	c := node.Dial()
	harness.Eventually(t, "the load is over", func() bool { return c.Stat("load_pending") == 0 })
	if stats := c.Stats(""); stats["start_kind"] != kind || stats["start_reason"] != reason {
		t.Fatalf("started %s for the reason %s, want %s and %s", stats["start_kind"], stats["start_reason"], kind, reason)
	}
	return c
}

func TestPersistIsWarmAfterARebootAndColdAfterAPowerLoss(t *testing.T) {
	node, dir := persisting(t)
	server := node.Start("-m", "32")
	someItems.store(node.Dial())
	stopCleanly(t, server)
	if info, err := os.Stat(dir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the folder: %v, %v", info, err)
	}
	loseMemory(t, node)
	server = node.Start()
	c := loaded(t, node, "warm", "saved")
	someItems.expectAll(t, c)
	server.WaitFor(`"loaded the saved cache" items=500 `)
	if size, items := c.Stat("limit_maxbytes"), c.Stat("start_items"); size != 32*megabyte || items != 500 {
		t.Errorf("without -m, the cache has %d bytes, and it started with %d items", size, items)
	}
	server.Stop(syscall.SIGKILL)
	loseMemory(t, node)
	node.Start()
	expectMiss(loaded(t, node, "cold", "not_saved"), someItems.key(0))
}

func TestPersistNeedsNoMemoryFile(t *testing.T) {
	node, dir := persisting(t)
	start := func() *harness.Process {
		return startCommand(t, exec.Command(harness.Program(t, "warmcached"), "-p", strconv.Itoa(node.Port), "--ephemeral", "--persist", dir))
	}
	server := start()
	someItems.store(node.Dial())
	stopCleanly(t, server)
	start()
	someItems.expectAll(t, loaded(t, node, "warm", "saved"))
}

func TestSaveUnderLoadKeepsEveryAnsweredWrite(t *testing.T) {
	node, _ := persisting(t, "-m", "64")
	server := node.Start()
	bulk := items{"bulk", 8000, 500}
	bulk.store(node.Dial())
	writers := newLoad(t, node, 3)
	for range 3 {
		writers.start().advance(50)
		writers.breakWith(func() { stopCleanly(t, server) })
		loseMemory(t, node)
		server = node.Start()
		bulk.expectAll(t, loaded(t, node, "warm", "saved"))
	}
	writers.start().stop()
}

func TestForgettingPersistOutdatesTheFolder(t *testing.T) {
	node, _ := persisting(t)
	server := node.Start()
	store(node.Dial(), "key", "old")
	stopCleanly(t, server)
	forgetful := node.For(t)
	forgetful.Args = nil
	server = forgetful.Start()
	server.WaitFor("running without --persist")
	store(node.Dial(), "key", "new")
	stopCleanly(t, server)
	loseMemory(t, node)
	node.Start()
	expectMiss(loaded(t, node, "cold", "outdated_save"), "key")
}

func TestPersistFolderThatIsForeignOrInUseIsRefused(t *testing.T) {
	node, dir := persisting(t)
	must(t, errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, "notes"), nil, 0o644)))
	expectRefusal(t, node.Command(), dir, "not a warmcached folder", "notes")
	entries, _ := os.ReadDir(dir)
	if _, err := os.Stat(node.File); len(entries) != 1 || err == nil {
		t.Errorf("the refusal left %v in the folder, or a cache file", entries)
	}
	must(t, os.Remove(filepath.Join(dir, "notes")))
	node.Start()
	other := harness.NewNode(t)
	other.Start()
	expectRefusal(t, other.Command("--takeover", "--persist", dir), dir, "in use")
}

func TestTakeoverDoesNotSaveAndKeepsCheckpoints(t *testing.T) {
	node, _ := persisting(t, "--checkpoint", "20ms")
	old := node.Start()
	c := node.Dial()
	someItems.store(c)
	writers := newLoad(t, node, 3).start()
	server := node.Start("--takeover")
	if old.Wait() != 0 || strings.Contains(old.Output(), "saving") {
		t.Errorf("the old server:\n%s", old.Output())
	}
	awaitStat(t, c, "saves", 1)
	writers.advance(50)
	writers.breakWith(func() { server.Stop(syscall.SIGKILL) })
	loseMemory(t, node)
	node.Start()
	someItems.expectAll(t, loaded(t, node, "recovered", "checkpoint"))
	writers.allowEvictions().start().stop()
}

// Clients begin at once, so their commands race with each load. A restart may lose a key,
// which the history has as a delete that nobody answered.
func TestHistoriesAreLinearizableAcrossLoads(t *testing.T) {
	const keys, rounds = 60, 6
	node, _ := persisting(t, "-t", "2", "--checkpoint", "10ms")
	var h history
	next := func(random *rand.Rand) command {
		c := command{verb: []verb{get, get, get, get, get, set, set, extend, remove}[random.IntN(9)], key: fmt.Sprint("key", random.IntN(keys))}
		if c.verb == set || c.verb == extend {
			c.value = fmt.Sprint(random.IntN(1e9))
		}
		return c
	}
	var loadedItems int64
	for round := range rounds {
		server := node.Start()
		var clients sync.WaitGroup
		for id := range 4 {
			conn, err := connect(node.Addr(), id)
			must(t, err)
			clients.Go(func() {
				if err := h.recordFrom(next, conn, rand.New(rand.NewPCG(uint64(round), uint64(id)))); errors.Is(err, errWrong) {
					t.Error(err)
				}
			})
		}
		goal, c := h.clock.Load()+600, node.Dial()
		harness.Eventually(t, "the clients have run", func() bool { return h.clock.Load() > goal })
		awaitStat(t, c, "checkpoints", 2)
		loadedItems += c.Stat("load_items")
		server.Stop([]syscall.Signal{syscall.SIGKILL, syscall.SIGTERM}[round%2])
		clients.Wait()
		loseMemory(t, node)
		for _, op := range h.cutOff {
			op.Return = h.clock.Add(1)
			h.answered = append(h.answered, op)
		}
		h.cutOff = nil
		for key := range keys {
			h.answered = append(h.answered, porcupine.Operation{Input: command{verb: remove, key: fmt.Sprint("key", key)}, Call: h.clock.Add(1), Return: h.clock.Add(1)})
		}
	}
	if !porcupine.CheckOperations(register.ToModel(), h.answered) || loadedItems == 0 {
		t.Errorf("the history is not linearizable, or nothing was loaded: %d items", loadedItems)
	}
}
