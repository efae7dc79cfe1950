//go:build container

// Package container builds the Dockerfile, and runs the image as charts that were
// written for memcached's would. `make test-container` runs it, as root.
package container

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// podAddress stands for a pod's own. A server that listens only on 127.0.0.1 is not there.
const podAddress = "127.0.0.2:11211"

func TestImage(t *testing.T) {
	e := newEngine(t)
	e.build(t)
	for name, test := range map[string]func(*testing.T, engine){
		"Loki's chart":             testLokiChart,
		"Loki's chart with flash":  testLokiFlash,
		"ways to start":            testWaysToStart,
		"any user with the volume": testVolume,
		"a file in the volume":     testFileInVolume,
		"no volume":                testNoVolume,
		"a folder of one's own":    testOwnFolder,
		"saving turned off":        testSavingOff,
		"the manifest":             testManifest,
		"from a file on the claim": testManifestAfterFile,
	} {
		t.Run(name, func(t *testing.T) { test(t, e) })
	}
}

func store(c *harness.Client, key, value string) {
	c.Expect(fmt.Sprintf("set %s 7 0 %d\r\n%s\r\n", key, len(value), value), "STORED\r\n")
}

func expectValue(c *harness.Client, key, value string) {
	c.Expect("get "+key+"\r\n", fmt.Sprintf("VALUE %s 7 %d\r\n%s\r\nEND\r\n", key, len(value), value))
}

// The charts of Loki and Mimir set a memory limit of 1.2 times -m. Their -m of
// 8192 is scaled down here, which leaves the process less room than they do.
var (
	lokiOptions = []string{"--user=11211:11211", "--memory=614m", "--memory-swap=614m"}
	lokiArgs    = []string{"-m 512", "--extended=modern,track_sizes", "-I 5m", "-c 16384", "-v", "-u 11211"}
)

func testLokiChart(t *testing.T, e engine) {
	options := append(slices.Clone(lokiOptions), volume("loki"))
	server := e.start(t, options, lokiArgs...)
	server.podman.WaitFor("running without a file")
	c := server.dial(podAddress)
	// Twice the cache in the chart's chunks, so that all of its memory is in use.
	chunk := strings.Repeat("chunk", 300_000)
	for i := range 700 {
		store(c, fmt.Sprint("chunk", i), chunk)
	}
	expectValue(c, "chunk699", chunk)
	if limit, evictions := c.Stat("limit_maxbytes"), c.Stat("evictions"); limit != 512<<20 || evictions == 0 {
		t.Errorf("a cache of %d bytes had %d evictions, want a full one of 512 MB", limit, evictions)
	}
	items := c.Stat("curr_items")
	server.stop("TERM")

	// The save and the load must fit in the memory limit too.
	c = e.start(t, options, lokiArgs...).dialLoaded("saved")
	expectValue(c, "chunk699", chunk)
	if back := c.Stat("curr_items"); back < items*95/100 { // A full cache may pack them a little differently.
		t.Errorf("%d of %d items are back", back, items)
	}
}

// testLokiFlash keeps only the chart's own volume, as a new pod does.
func testLokiFlash(t *testing.T, e engine) {
	data := t.TempDir()
	check(t, os.Chown(data, 11211, 11211))
	options := append(slices.Clone(lokiOptions), "--volume="+data+":/data")
	args := slices.Clone(lokiArgs)
	args[1] += ",ext_path=/data/file:2G,ext_wbuf_size=16"

	// Memory holds about 355 chunks, and they begin to move to flash at nine tenths of that.
	const chunks, inMemory = 600, 340
	chunk := func(i int) string { return strings.Repeat(fmt.Sprintf("%05d", i), 300_000) }
	server := e.start(t, options, args...)
	c := server.dial(podAddress)
	for i := range chunks {
		store(c, fmt.Sprint("chunk", i), chunk(i))
		// On a slow disk the server evicts rather than hold a client back, so this one waits.
		harness.Eventually(t, "flash keeps up", func() bool { return int64(i)-c.Stat("extstore_objects_written") < inMemory })
	}
	server.stop("TERM")

	c = e.start(t, options, args...).dialLoaded("saved")
	for i := range chunks {
		expectValue(c, fmt.Sprint("chunk", i), chunk(i))
	}
	if c.Stat("get_extstore") == 0 {
		t.Error("no value came from flash")
	}
}

func testWaysToStart(t *testing.T, e engine) {
	for name, way := range map[string]struct {
		options, args []string
		megabytes     int64
	}{
		"no arguments":             {nil, nil, 64},
		"memcached first":          {[]string{"--user=1001:0"}, []string{"memcached", "-m", "32", "-o", "modern"}, 32},
		"memcached as the command": {[]string{"--user=1000", "--entrypoint=memcached"}, []string{"-m 128", "-vv"}, 128},
		"a file in shared memory":  {[]string{"--user=1000660000"}, []string{"-m 16", "-e/dev/shm/state"}, 16},
		"root without -u":          {[]string{"--user=0"}, []string{"-m 16"}, 16},
	} {
		t.Run(name, func(t *testing.T) {
			server := e.start(t, way.options, way.args...)
			c := server.dial(podAddress)
			store(c, "key", "value")
			expectValue(server.dial("[::1]:11211"), "key", "value")
			if got := c.Stat("limit_maxbytes"); got != way.megabytes<<20 {
				t.Errorf("the cache has %d bytes, want %d MB", got, way.megabytes)
			}
			server.stop("USR1")
		})
	}
}
