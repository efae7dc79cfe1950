package test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/warmcached/warmcached/test/harness"
)

func eachSignal(t *testing.T, test func(*testing.T, syscall.Signal)) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{
		"SIGTERM": syscall.SIGTERM, "SIGINT": syscall.SIGINT, "SIGUSR1": syscall.SIGUSR1, "SIGKILL": syscall.SIGKILL,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, signal)
		})
	}
}

// snapshot reads every item with gomemcache, and its expiry from a dump.
func snapshot(t *testing.T, node *harness.Node, keys []string) (map[string]*memcache.Item, map[string]int64) {
	client := memcache.New(node.Addr())
	client.Timeout = harness.Patience
	defer client.Close()
	found, err := client.GetMulti(keys)
	must(t, err)
	c, expiries := node.Dial(), make(map[string]int64)
	c.Send("lru_crawler metadump all\r\n")
	for line := c.Line(); line != "END"; line = c.Line() {
		if line == "OK" {
			continue
		}
		var key string
		var expiry int64
		_, err := fmt.Sscanf(line, "key=%s exp=%d", &key, &expiry)
		must(t, err)
		expiries[key] = expiry
	}
	return found, expiries
}

func TestRestartKeepsValuesFlagsCASAndExpiry(t *testing.T) {
	eachSignal(t, func(t *testing.T, signal syscall.Signal) {
		node := harness.NewNode(t)
		old := node.Start()
		expectStart(t, node, old, "new", "no_cache", 0)
		client := memcache.New(node.Addr())
		client.Timeout = harness.Patience
		defer client.Close()
		var keys []string
		for i, size := range []int{0, 1, 50, 1000, 16 << 10, 64 << 10, 100_000, megabyte} {
			key := "key" + strconv.Itoa(i)
			keys = append(keys, key)
			must(t, client.Set(&memcache.Item{Key: key, Value: []byte(pattern(key, size)), Flags: ^uint32(i), Expiration: int32(i * 1000)}))
		}
		before, expiries := snapshot(t, node, keys)
		for i, key := range keys {
			if it := before[key]; it == nil || it.Flags != ^uint32(i) || it.CasID == 0 || (expiries[key] > 0) != (i > 0) {
				t.Fatalf("%s was not stored as given", key)
			}
		}

		old.Signal(signal)
		server := node.Start() // At once: the old one may still have the port and the file.
		if signal == syscall.SIGKILL {
			expectStart(t, node, server, "recovered", "killed", len(keys))
		} else {
			expectStart(t, node, server, "warm", "clean_stop", len(keys))
			if old.Wait() != 0 {
				t.Errorf("the stop failed:\n%s", old.Output())
			}
		}
		after, expiriesAfter := snapshot(t, node, keys)
		if !reflect.DeepEqual(before, after) || !reflect.DeepEqual(expiries, expiriesAfter) {
			t.Errorf("the items differ; expiries were %v and are %v", expiries, expiriesAfter)
		}
		swap := fmt.Sprintf("cas key1 0 0 1 %d\r\nx\r\n", before["key1"].CasID)
		node.Dial().Expect(swap+swap, "STORED\r\nEXISTS\r\n")
	})
}

func TestEvictionOrderCarriesOn(t *testing.T) {
	eachSignal(t, func(t *testing.T, signal syscall.Signal) {
		// The items that were read are the oldest: only their place can save them.
		read, unread, later := items{"read", 500, 1000}, items{"idle", 2000, 1000}, items{"next", 10_000, 1000}
		node := harness.NewNode(t, "-m", "8")
		server := node.Start()
		c := node.Dial()
		read.store(c)
		unread.store(c)
		read.expectAll(t, c)
		read.expectAll(t, c)
		server.Stop(signal)
		node.Start()
		c = node.Dial()
		later.store(c)
		// A page that changes class takes a few items of any rank with it.
		if kept, idle := read.present(t, c), unread.present(t, c); kept < read.count*95/100 || idle > 0 {
			t.Errorf("%d of the items that were read are left, and %d of the others", kept, idle)
		}
	})
}

func TestExpiredAndFlushedItemsStayGone(t *testing.T) {
	eachSignal(t, func(t *testing.T, signal syscall.Signal) {
		node := harness.NewNode(t)
		server := node.Start()
		restartAfter := func(request, answer string) *harness.Client {
			c := node.Dial()
			c.Expect(request, answer)
			server.Stop(signal)
			sleepUntil(time.Now().Unix() + 2)
			server = node.Start()
			return node.Dial()
		}
		c := restartAfter("set flushed 0 0 1\r\nx\r\nflush_all\r\nset brief 0 2 1\r\nx\r\nset kept 0 0 1\r\nx\r\n", "STORED\r\nOK\r\nSTORED\r\nSTORED\r\n")
		c.Expect("get flushed brief kept\r\n", hit("kept", "x")+"END\r\n")
		if downtime := c.Stat("start_downtime"); downtime < 1 {
			t.Errorf("the downtime is given as %d", downtime)
		}
		expectMiss(restartAfter("flush_all 2\r\n", "OK\r\n"), "kept")
	})
}

func TestMaxDowntime(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	stopCleanly(t, server)
	server = node.Start("--max-downtime", "1h")
	expectStart(t, node, server, "warm", "clean_stop", someItems.count)
	server.Stop(syscall.SIGKILL)
	sleepUntil(time.Now().Unix() + 3)
	expectStart(t, node, node.Start("--max-downtime", "1s"), "cold", "max_downtime", 0)
	expectMiss(node.Dial(), someItems.key(0))
}

func TestKillsLoseNoAnsweredWrite(t *testing.T) {
	t.Parallel()
	node, random := harness.NewNode(t, "-m", "32"), rand.New(rand.NewPCG(2, 2))
	load, early := newLoad(t, node, 6), 0
	startUp := time.Duration(1)
	for kill := range scaled(kills) {
		if kill%4 == 3 { // Anywhere from the exec to a little after the first answer.
			server := node.Spawn()
			time.Sleep(time.Duration(random.Int64N(int64(startUp * 5 / 4))))
			server.Stop(syscall.SIGKILL)
			early++
			continue
		}
		began := time.Now()
		server := node.Start()
		startUp = time.Since(began)
		load.start().advance(1 + random.Int64N(10))
		load.breakWith(func() { server.Stop(syscall.SIGKILL) })
	}
	validate(t, node.File)
	server := node.Start()
	load.start().stop()
	c := node.Dial()
	awaitStat(t, c, "recovery_shards_done", c.Stat("shards"))
	stopCleanly(t, server)
	if report := validate(t, node.File); report.Leftovers > 0 || report.Items == 0 {
		t.Errorf("after the recovery pass: %+v", report)
	}
	t.Logf("%d kills, %d of them around start-up; %d answers checked", scaled(kills), early, load.answered())
}
