package test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

func TestFullCacheTakesTheLargestValueFromTwentyWriters(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	server := node.Start()
	c := node.Dial()
	for round := 0; c.Stat("evictions") < 10_000; round++ {
		items{fmt.Sprint(round, "-"), 20_000, 300}.store(c)
	}
	var writers sync.WaitGroup
	for id := range 20 {
		conn, err := connect(node.Addr(), id)
		must(t, err)
		writers.Go(func() {
			defer conn.Close()
			key := fmt.Sprint("largest", id)
			if got, err := conn.run(command{set, key, pattern(key, megabyte)}); !got.ok {
				t.Errorf("%s was not stored: %v", key, err)
			}
			if got, err := conn.run(command{verb: get, key: key}); err != nil || got.ok && got.value != pattern(key, megabyte) {
				t.Errorf("%s came back wrong: %v", key, err)
			}
		})
	}
	writers.Wait()
	stopCleanly(t, server)
	validate(t, node.File)
}

func TestStartWithOtherSettings(t *testing.T) {
	t.Parallel()
	hot, cold, large := items{"hot", 1000, 1000}, items{"cold", 15_000, 1000}, items{"large", 3, 600_000}
	for _, test := range []struct {
		args, logs  string
		cold, large bool // they are all kept
	}{
		{"-m 128", "resized the cache", true, true},
		{"-m 8", "rebuilt the cache", false, false},
		{"-f 1.5", "rebuilt the cache", true, true},
		{"-n 200", "rebuilt the cache", true, true},
		{"-I 2m", "changed the largest value", true, true},
		{"-I 512k", "items_dropped=3", true, false},
	} {
		t.Run(test.args, func(t *testing.T) {
			cold := cold
			if test.cold {
				cold.count = 4000 // More are needed only to overfill the smaller cache.
			}
			node := harness.NewNode(t, "-m", "32")
			server := node.Start()
			c := node.Dial()
			large.store(c)
			hot.store(c)
			cold.store(c)
			for range 2 { // One read does not make an item hot.
				hot.expectAll(t, c)
			}
			server.Stop(syscall.SIGKILL)
			server = node.Start(strings.Fields(test.args)...)
			server.WaitFor(test.logs)
			c = node.Dial()
			if n := hot.present(t, c); n < hot.count*95/100 || test.cold && n < hot.count {
				t.Errorf("%d hot items are left", n)
			}
			if n := cold.present(t, c); test.cold != (n == cold.count) || n < 4000 {
				t.Errorf("%d cold items are left", n)
			}
			if n := large.present(t, c); test.large != (n == large.count) {
				t.Errorf("%d large items are left", n)
			}
			stopCleanly(t, server)
			validate(t, node.File)
		})
	}
}

func TestMemlimitUnderLoad(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	load, c := newLoad(t, node, 6).allowEvictions().start(), node.Dial()
	for _, size := range []int64{256, 32, 100, 16, 64} {
		c.Expect(fmt.Sprintf("cache_memlimit %d\r\n", size), "OK\r\n")
		if got := c.Stat("limit_maxbytes"); got != size*megabyte {
			t.Fatalf("asked for %d MB, and the size is %d", size, got)
		}
		load.advance(20)
	}
	load.stop()
	someItems.expectAll(t, c)
	stopCleanly(t, server)
	validate(t, node.File)
}

func TestKillsDuringMemlimit(t *testing.T) {
	t.Parallel()
	filler := items{"filler", 5000, 1000}
	node, random := harness.NewNode(t, "-m", "128"), rand.New(rand.NewPCG(3, 3))
	server := node.Start()
	filler.store(node.Dial())
	load := newLoad(t, node, 3)
	for round := range resizeKills {
		load.start()
		node.Dial().Send(strings.Repeat([]string{"cache_memlimit 256\r\ncache_memlimit 48\r\n", "cache_memlimit 48\r\ncache_memlimit 256\r\n"}[round%2], 20))
		time.Sleep(time.Duration(random.IntN(100_000)) * time.Microsecond)
		load.breakWith(func() { server.Stop(syscall.SIGKILL) })
		validate(t, node.File)
		server = node.Start()
		filler.expectAll(t, node.Dial())
	}
	load.start().stop()
}
