package compat

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestFlagsThatForbid(t *testing.T) {
	t.Parallel()
	node, c := serve(t, "-F", "-X", "-W", "-o", "no_slab_reassign")
	set(c, "k", "v")
	for request, answer := range map[string]string{
		"flush_all":                "CLIENT_ERROR flush_all not allowed",
		"stats cachedump 1 0":      "CLIENT_ERROR stats cachedump not allowed",
		"stats detail dump":        "CLIENT_ERROR stats detail not allowed",
		"lru_crawler metadump all": "ERROR metadump not allowed",
		"lru_crawler mgdump all":   "ERROR key dump not allowed",
		"watch":                    "CLIENT_ERROR watch commands not allowed",
		"shutdown":                 "SERVER_ERROR: shutdown not enabled",
		"slabs reassign 1 2":       "CLIENT_ERROR slab reassignment disabled",
	} {
		c.Expect(request+"\r\n", answer+"\r\n")
	}
	call(t, node.Dial(), packet{opcode: opFlush}, statusDenied)
	expectValue(c, "k", "v")
	expectStats(t, c.Stats("settings"), "flush_enabled", "no", "dump_enabled", "no", "shutdown_command", "no")
}

func TestNoCAS(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-C")
	set(c, "k", "v")
	c.Expect("gets k\r\ncas k 0 0 1 0\r\nx\r\n", "VALUE k 0 1 0\r\nv\r\nEND\r\nEXISTS\r\n")
}

func TestNoEvictions(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-M", "-m", "4")
	fill(c, "k", 8000, 1000)
	c.Expect(setRequest("k8000", strings.Repeat("v", 1000)), "SERVER_ERROR out of memory storing object\r\n")
	expectValue(c, "k0", strings.Repeat("v", 1000))
	expectStats(t, c.Stats(""), "evictions", "0", "store_no_memory", fmt.Sprint(8001-c.Stat("curr_items")))
}

func TestValueLimit(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-I", "2k")
	most := strings.Repeat("v", 2048)
	set(c, "k", most)
	c.Expect("append k 0 0 1\r\nv\r\n", "NOT_STORED\r\n")
	expectValue(c, "k", most)
	c.Expect("set k 0 0 2049 noreply\r\nv"+most+"\r\nget k\r\n", "END\r\n")
}

func TestShutdown(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-A")
	for _, request := range []string{"shutdown\r\n", "shutdown graceful\r\n"} {
		server, c := node.Start(), node.Dial()
		c.Expect("shutdown now\r\n", "CLIENT_ERROR invalid shutdown mode\r\n")
		c.Send(request)
		expectClosed(t, c)
		if server.Wait() != 0 {
			t.Errorf("%q was no clean stop:\n%s", request, server.Output())
		}
	}
	node.Start()
	expectStats(t, node.Dial().Stats(""), "start_kind", "warm")
}

func TestOneProtocol(t *testing.T) {
	t.Parallel()
	_, c := serve(t, "-B", "ascii")
	c.Expect(packet{opcode: opFlush}.request()+"\r\nversion\r\n", "ERROR\r\n"+versionLine)
	node, c := serve(t, "-B", "binary")
	c.Send(setRequest("k", "long enough for a header"))
	expectClosed(t, c)
	call(t, node.Dial(), packet{opcode: opGet, key: "k"}, statusNotFound)
}

func TestIdleTimeout(t *testing.T) {
	t.Parallel()
	node, c := serve(t, "-o", "idle_timeout=1")
	expectClosed(t, c)
	expectStats(t, node.Dial().Stats(""), "idle_kicks", "1")
}

func TestSettingsFromFileAndEnvironment(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "--config", tempFile(t, "\ufeff# Debian\r\n-d\r\n\r\n-m 8\r\n-c 50\r\n-t 3"), "-t 1", "-o", "modern,hashpower=20")
	node.Env = []string{"WARMCACHED_CONN_LIMIT=60"}
	node.Start().WaitFor("hashpower")
	expectStats(t, node.Dial().Stats("settings"), "maxbytes", fmt.Sprint(8<<20), "maxconns", "60", "num_threads", "1")
	expectRefusal(t, harness.NewNode(t), "FILE:SIZE", "-o", "ext_path=file")
	expectRefusal(t, harness.NewNode(t), "proxy", "-o", "proxy_config=file")
}

func TestMetaStateOutlastsRestarts(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		node := harness.NewNode(t)
		server, c := node.Start(), node.Dial()
		c.Expect("ms stale 1\r\ns\r\nmd stale I E7\r\nms won 1\r\nw\r\nmd won I\r\nmg won\r\nmg new N9000\r\nms AAo= 1 b\r\nb\r\n",
			"HD\r\nHD\r\nHD\r\nHD\r\nHD X W\r\nHD W\r\nHD\r\n")
		server.Stop(signal)
		node.Start()
		c = node.Dial()
		c.Expect("mg stale c v\r\nmg stale\r\n", "VA 1 c7 X W\r\ns\r\nHD Z X\r\n")
		c.Expect("mg won h\r\nmg new N9000\r\nmg AAo= b k\r\n", "HD h1 Z X\r\nHD Z\r\nHD kAAo= b\r\n")
		c.Expect("ms won 1\r\nx\r\nmg won\r\n", "HD\r\nHD\r\n")
	}
}

// A turn that ends because answers have piled up must not go on to use up -R.
func TestLongAnswersDoNotCountAsYields(t *testing.T) {
	t.Parallel()
	const gets = 300
	_, c := serve(t, "-R", "1000")
	value := strings.Repeat("v", 3000)
	set(c, "k", value)
	c.Expect(strings.Repeat("get k\r\n", gets), strings.Repeat(valueAnswer("k", value)+"END\r\n", gets))
	expectStats(t, c.Stats(""), "conn_yields", "0")
}
