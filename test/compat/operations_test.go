package compat

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func expectLine(t *testing.T, line, pattern string) {
	t.Helper()
	if !regexp.MustCompile("^" + pattern + "$").MatchString(line) {
		t.Errorf("%q does not match %q", line, pattern)
	}
}

// sumOfClasses adds up a stat of "stats slabs" or "stats items".
func sumOfClasses(stats map[string]string, name string) (sum int64) {
	for key, value := range stats {
		if n, err := strconv.ParseInt(value, 10, 64); err == nil && strings.HasSuffix(key, ":"+name) {
			sum += n
		}
	}
	return sum
}

func TestCommandsAreCounted(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-o", "track_sizes")
	linesUntil(c, "set a 0 0 1\r\n1\r\nms b 1 E5\r\n2\r\nadd a 0 0 1\r\n3\r\nset gone 0 -1 1\r\n4\r\nget a b x gone\r\nmg a\r\n"+
		"incr a 1\r\nincr x 1\r\nincr x 1\r\ndecr a 1\r\ndecr a 1\r\ndecr x 1\r\ntouch a 0\r\ngat 0 x\r\nme a\r\n"+
		"cas b 0 0 1 5\r\n5\r\ncas b 0 0 1 5\r\n6\r\ncas x 0 0 1 5\r\n7\r\ndelete b\r\ndelete b\r\n"+
		setRequest("x", strings.Repeat("v", 1<<20+1))+"mn\r\n", "MN")
	general, slabs := c.Stats(""), c.Stats("slabs")
	expectStats(t, general, "cmd_get", "5", "get_hits", "3", "get_misses", "2", "cmd_set", "7", "cmd_touch", "2", "cmd_meta", "1",
		"touch_hits", "1", "touch_misses", "1", "incr_hits", "1", "incr_misses", "2", "decr_hits", "2", "decr_misses", "1",
		"cas_hits", "1", "cas_badval", "1", "cas_misses", "1", "delete_hits", "1", "delete_misses", "1", "store_too_large", "1",
		"curr_items", "1", "curr_connections", "1", "total_connections", "1", "version", "1.6.45", "threads", "2")
	expectLine(t, general["rusage_user"], `\d+\.\d{6}`)
	for _, name := range []string{"get_hits", "cmd_set", "delete_hits", "incr_hits", "decr_hits", "cas_hits", "cas_badval", "touch_hits"} {
		expectStats(t, general, name, fmt.Sprint(sumOfClasses(slabs, name)))
	}
	expectStats(t, slabs, "1:used_chunks", "1")
	expectStats(t, c.Stats("items"), "items:1:number", "1", "items:1:mem_requested", general["bytes"])
	expectStats(t, c.Stats("sizes"), "64", "1")

	c.Expect("stats reset\r\n", "RESET\r\n")
	expectStats(t, c.Stats(""), "cmd_get", "0", "total_connections", "0", "curr_items", "1", "bytes_read", fmt.Sprint(len("stats \r\n")))
	c.Expect("flush_all\r\n", "OK\r\n")
	expectStats(t, c.Stats(""), "cmd_flush", "1", "curr_items", "0", "bytes", "0", "reclaimed", "1")
}

func TestEvictionsAreCounted(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-m", "4")
	fill(c, "k", 8000, 1000)
	evictions, items := c.Stat("evictions"), c.Stat("curr_items")
	if byClass := sumOfClasses(c.Stats("items"), "evicted"); evictions == 0 || evictions+items != 8000 || byClass != evictions {
		t.Errorf("of 8000 items, %d are left and %d evicted, or by class %d", items, evictions, byClass)
	}
}

func TestBinaryStats(t *testing.T) {
	t.Parallel()
	node, text := serve(t)
	set(text, "k", "v")
	c := node.Dial()
	for _, group := range []string{"", "settings", "items", "slabs"} {
		count := 0
		for p := call(t, c, packet{opcode: opStat, key: group}, statusOK); p.key != ""; p = readPacket(t, c) {
			count++
		}
		if want := len(text.Stats(group)); count != want {
			t.Errorf("stats %s has %d lines in binary and %d in text", group, count, want)
		}
	}
}

func TestConnectionStates(t *testing.T) {
	t.Parallel()
	node, c := serve(t)
	writer := node.Dial()
	writer.Send("set k 0 0 5\r\n")
	harness.Eventually(t, "the writer is seen waiting for its value", func() bool {
		stats := c.Stats("conns")
		for name, value := range stats {
			if value == "tcp:"+writer.Conn.LocalAddr().String() {
				return stats[strings.TrimSuffix(name, "addr")+"state"] == "conn_nread"
			}
		}
		return false
	})
}

func TestStatsByPrefix(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-D", "/")
	linesUntil(c, setRequest("a/1", "v")+"get a/1 a/2 b:1\r\ndelete c/1\r\nstats detail off\r\nget a/1\r\nmn\r\n", "MN")
	c.Expect("stats detail dump\r\n", "PREFIX a get 2 hit 1 set 1 del 0\r\nPREFIX c get 0 hit 0 set 0 del 1\r\nEND\r\n")
}

func TestDumps(t *testing.T) {
	t.Parallel()
	node, c := serve(t)
	c.Expect("set a/b 7 0 1\r\nv\r\nset gone 0 -1 1\r\nv\r\n", "STORED\r\nSTORED\r\n")
	expectLine(t, strings.Join(linesUntil(c, "lru_crawler metadump 1\r\n", "END"), "|"),
		`OK\|key=a%2Fb exp=-1 la=\d+ cas=\d+ fetch=no cls=1 size=\d+ flags=7 `)
	c.Expect("stats cachedump 1 0\r\nstats cachedump 63 0\r\n", "ITEM a/b [1 b; 0 s]\r\nEND\r\nEND\r\n")
	c.Expect("delete a/b\r\nlru_crawler mgdump all\r\n", "DELETED\r\nERROR cannot pipeline other commands before mgdump\r\n")

	call(t, node.Dial(), setPacket("a\r\nb", "v"), statusOK)
	c.Expect("lru_crawler mgdump all\r\n", "OK\r\nmg YQ0KYg== b\r\nEN\r\n")
	c.Expect("mg YQ0KYg== b k\r\nstats cachedump 1 0\r\n", "HD kYQ0KYg== b\r\nEND\r\n")
	c.Expect("lru_crawler disable\r\n", "OK\r\n")
	c.Expect("lru_crawler metadump all\r\n", "CLIENT_ERROR lru crawler disabled\r\n")
}

func TestUnreadDumpStallsNobody(t *testing.T) {
	t.Parallel()
	const count = 60_000
	node, c := serve(t, "-t", "1", "-m", "32")
	fill(c, strings.Repeat("/", 100), count, 1) // Some 20 MB of dump, more than the sockets hold.
	dumper := node.Dial()
	dumper.Expect("lru_crawler metadump hash\r\n", "OK\r\n")
	fill(c, strings.Repeat("/", 100), count, 2)
	if held := c.Stat("read_buf_bytes"); held > 4<<20 {
		t.Errorf("%d bytes are buffered", held)
	}
	keys := linesUntil(dumper, "", "END")
	for i, line := range keys {
		keys[i], _, _ = strings.Cut(line, " ")
	}
	slices.Sort(keys)
	if len(keys) != count || len(slices.Compact(keys)) != count {
		t.Errorf("%d lines do not show each of %d keys once", len(keys), count)
	}
}

func TestWatch(t *testing.T) {
	t.Parallel()
	node, c := serve(t, "-m", "4")
	c.Expect("version\r\n", versionLine)
	watchers := make(map[string]*harness.Client)
	for _, topic := range []string{"fetchers", "mutations", "deletions", "evictions", "connevents"} {
		watchers[topic] = node.Dial()
		watchers[topic].Expect("watch "+topic+"\r\n", "OK\r\n")
	}
	c.Expect("get a/b\r\n"+setRequest("a/b", "v")+"delete a/b\r\n", "END\r\nSTORED\r\nDELETED\r\n")
	fill(c, "k", 5000, 1000)
	check(t, c.Conn.Close())
	for topic, pattern := range map[string]string{
		"fetchers":   `item_get key=a%2Fb status=not_found clsid=0 cfd=\d+ size=0`,
		"mutations":  `item_store key=a%2Fb status=stored cmd=set ttl=0 clsid=1 cfd=\d+ size=1`,
		"deletions":  `deleted key=a%2Fb cmd=delete clsid=1 size=1`,
		"evictions":  `eviction key=k\d+ fetch=no ttl=-1 la=\d+ clsid=\d+ size=1000`,
		"connevents": `conn_close rip=127.0.0.1 rport=\d+ transport=tcp reason=normal cfd=\d+`,
	} {
		expectLine(t, watchers[topic].Line(), `ts=\d+\.\d{6} gid=\d+ type=`+pattern)
	}
}

func TestSlowWatcherLosesLines(t *testing.T) {
	t.Parallel()
	node, c := serve(t, "-t", "1")
	watcher := node.Dial()
	watcher.Expect("watch fetchers\r\n", "OK\r\n")
	request := "get" + strings.Repeat(" "+strings.Repeat("/", 250), 100) + "\r\n"
	for c.Stat("log_watcher_skipped") == 0 {
		c.Expect(request, "END\r\n")
	}
	// Every line arrives or is reported lost, though no further one is written.
	for due := c.Stat("cmd_get"); due != 0; {
		lines := int64(1)
		if count, ok := strings.CutPrefix(watcher.Line(), "skipped="); ok {
			_, err := fmt.Sscan(count, &lines)
			check(t, err)
		}
		due -= lines
	}
}

func TestTuningCommands(t *testing.T) {
	t.Parallel()
	_, c := serve(t)
	for _, step := range [][3]string{
		{"lru mode flat", "lru_segmented", "no"},
		{"lru mode segmented", "lru_segmented", "yes"},
		{"slabs automove 0", "slab_automove", "0"},
		{"slabs automove 2", "slab_automove", "2"},
		{"lru_crawler sleep 5", "lru_crawler_sleep", "5"},
		{"lru_crawler tocrawl 9", "lru_crawler_tocrawl", "9"},
		{"lru_crawler disable", "lru_crawler", "no"},
		{"lru_crawler enable", "lru_crawler", "yes"},
		{"verbosity 1", "verbosity", "1"},
	} {
		c.Expect(step[0]+"\r\n", "OK\r\n")
		expectStats(t, c.Stats("settings"), step[1], step[2])
	}
	for _, request := range []string{"lru tune 10 25 0.1 2.0", "lru temp_ttl 60", "slabs automove ratio 0.5"} {
		c.Send(request + "\r\n")
		expectLine(t, c.Line(), "ERROR .* does not apply: .*")
	}
}

func TestCrawlFreesExpiredItems(t *testing.T) {
	t.Parallel()
	_, c := serve(t)
	c.Expect("set k 0 1 1\r\nv\r\n", "STORED\r\n")
	harness.Eventually(t, "the item is freed", func() bool {
		c.Expect("lru_crawler crawl all\r\n", "OK\r\n")
		return c.Stat("crawler_reclaimed") == 1
	})
	expectStats(t, c.Stats(""), "curr_items", "0", "expired_unfetched", "1")
}

func TestSlabsReassign(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-o", "slab_automove=0")
	fill(c, "k", 20_000, 1)
	before, err := strconv.Atoi(c.Stats("slabs")["1:total_pages"])
	check(t, err)
	c.Expect("slabs reassign 1 1\r\nslabs reassign 1 99\r\nslabs reassign 5 1\r\nslabs reassign 1 5\r\n",
		"SAME src and dst class are identical\r\nBADCLASS invalid src or dst class id\r\nNOSPARE source class has no spare pages\r\nOK\r\n")
	expectStats(t, c.Stats("slabs"), "1:total_pages", fmt.Sprint(before-1), "5:total_pages", "1")
}

func TestCacheMemlimit(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-m", "8")
	set(c, "kept", "v")
	c.Expect("cache_memlimit 32\r\n", "OK\r\n")
	fill(c, "k", 16_000, 1000)
	expectValue(c, "kept", "v")
	expectStats(t, c.Stats(""), "limit_maxbytes", fmt.Sprint(32<<20), "evictions", "0")
	c.Expect("cache_memlimit 1\r\ncache_memlimit 8\r\n", "MEMLIMIT_TOO_SMALL cannot set maxbytes to less than 8m\r\nOK\r\n")
	if bytes := c.Stat("bytes"); bytes > 8<<20 || bytes < 4<<20 {
		t.Errorf("a cache of 8 MB holds %d bytes", bytes)
	}
}
