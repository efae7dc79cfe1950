package config

import (
	"crypto/tls"
	"io"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/server/certs"
)

// words splits at spaces, and turns "␣" into a space within a word.
func words(line string) []string {
	args := strings.Fields(line)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "␣", " ")
	}
	return args
}

func mustParse(t *testing.T, line string, environ ...string) Config {
	t.Helper()
	c, err := Parse(words(line), environ, io.Discard)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return c
}

func expectError(t *testing.T, want, line string, environ ...string) {
	t.Helper()
	_, err := Parse(words(line), environ, io.Discard)
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("%s %s:\n got %v\nwant %s", environ, line, err, want)
	}
}

func expectConfig(t *testing.T, label string, got, want Config) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", label, got, want)
	}
}

func TestDefaults(t *testing.T) {
	expectConfig(t, "no flags", mustParse(t, ""), Config{
		Listeners: []Listener{{Transport: TCP, Host: "127.0.0.1", Port: 11211, Protocol: ProtocolAuto}},
		Port:      11211, UnixMask: 0o700, Protocol: ProtocolAuto, Backlog: 1024, MaxConns: 1024, MaxConnsFast: true,
		Threads: 4, RequestsPerEvent: 1024, EventLoop: LoopAuto, CacheName: "11211",
		Crawler: true, CrawlerSleep: 100 * time.Microsecond, SlabReassign: true, SlabAutomove: 1,
		PrefixDelimiter: ':', WatcherBufferBytes: 256 << 10, Flash: Flash{Settings: tier.DefaultSettings()},
		TLS: certs.DefaultOptions(), LogFormat: LogText,
	})
}

// Each key lists spellings, between bars, that must make exactly one change to the defaults.
var effects = map[string]func(*Config){
	"-m 128|-m128|-m␣128|-m 0128|--memory-limit=128|--memory-limit 128|-m 2 -m 128|-m 128m|-m 128MB": func(c *Config) {
		c.MemoryBytes = 128 << 20
	},
	"-m 1048576|-m 1024g": func(c *Config) { c.MemoryBytes = 1 << 40 },
	"-m 2":                func(c *Config) { c.MemoryBytes = 2 << 20 },
	"-I 5m|-I␣5m|-I5M|--max-item-size=5120k": func(c *Config) { c.MaxItemBytes = 5 << 20 },
	"-I 1024|-I 1k":                             func(c *Config) { c.MaxItemBytes = 1024 },
	"-I 1024m -m 2048":                          func(c *Config) { c.MaxItemBytes, c.MemoryBytes = 1<<30, 2<<30 },
	"-t 010|--threads=10":                       func(c *Config) { c.Threads = 10 },
	"-a 0770|-a770|--unix-mask=770":             func(c *Config) { c.UnixMask = 0o770 },
	"-c 5|--conn-limit=5":                       func(c *Config) { c.MaxConns = 5 },
	"-b 8675|--listen-backlog=8675":             func(c *Config) { c.Backlog = 8675 },
	"-R 1|--max-reqs-per-event=1":               func(c *Config) { c.RequestsPerEvent = 1 },
	"-f 1.08|--slab-growth-factor=1.08":         func(c *Config) { c.GrowthFactor = 1.08 },
	"-n 72|--slab-min-size=72":                  func(c *Config) { c.MinItemSpace = 72 },
	"-e/a/b|-e /a/b|-e␣/a/b|--memory-file=/a/b": func(c *Config) { c.MemoryFile = "/a/b" },
	"-e $HOME/${x},y=z":                         func(c *Config) { c.MemoryFile = "$HOME/${x},y=z" },
	"-u 11211|--user=11211":                     func(c *Config) { c.User = "11211" },
	"-P pid|--pidfile=pid":                      func(c *Config) { c.PIDFile = "pid" },
	"-D /|-D/x|--prefix-delimiter=/":            func(c *Config) { c.DetailStats, c.PrefixDelimiter = true, '/' },
	"-vv|-v -v|--verbose -v|--verbose=2":        func(c *Config) { c.Verbosity = 2 },
	"-M|-M -M|--disable-evictions":              func(c *Config) { c.DisableEvictions = true },
	"-C|--disable-cas":                          func(c *Config) { c.DisableCAS = true },
	"-L|--enable-largepages":                    func(c *Config) { c.Preallocate = true },
	"-A|--enable-shutdown":                      func(c *Config) { c.EnableShutdown = true },
	"-F|--disable-flush-all":                    func(c *Config) { c.DisableFlushAll = true },
	"-X|--disable-dumping":                      func(c *Config) { c.DisableDumping = true },
	"-W|--disable-watch":                        func(c *Config) { c.DisableWatch = true },
	"-d|--daemon":                               func(c *Config) { c.Daemon = true },
	"-k|--lock-memory":                          func(c *Config) { c.LockMemory = true },
	"-r|--enable-coredumps":                     func(c *Config) { c.CoreDumps = true },
	"-dvMt2|-vdMt 2":                            func(c *Config) { c.Daemon, c.Verbosity, c.DisableEvictions, c.Threads = true, 1, true, 2 },
	"--ephemeral":                               func(c *Config) { c.Ephemeral = true },
	"--takeover":                                func(c *Config) { c.Takeover = true },
	"--max-downtime 90|--max-downtime=1m30s":    func(c *Config) { c.MaxDowntime = 90 * time.Second },
	"--max-downtime 1.5d|--max-downtime=1d12h":  func(c *Config) { c.MaxDowntime = 36 * time.Hour },
	"--event-loop io_uring":                     func(c *Config) { c.EventLoop = LoopIOUring },
	"--log-format json":                         func(c *Config) { c.LogFormat = LogJSON },
	"--logfile log":                             func(c *Config) { c.LogFile = "log" },
	"--metrics :9150|--metrics 127.0.0.1:9150":  func(c *Config) { c.MetricsAddr = "127.0.0.1:9150" },
	"--metrics *:9150":                          func(c *Config) { c.MetricsAddr = ":9150" },

	"memcached|--|-o modern|--max-downtime 0|-U 0|-B auto|-o no_modern,maxconns_fast,lru_crawler,lru_maintainer,slab_reassign,slab_automove": func(*Config) {},

	"-o idle_timeout=3|-o idle_timeout=9 -oidle_timeout=3": func(c *Config) { c.IdleTimeout = 3 * time.Second },
	"--extended=modern,track_sizes|-o␣track_sizes,":        func(c *Config) { c.TrackSizes = true },
	"-o no_maxconns_fast":                                  func(c *Config) { c.MaxConnsFast = false },
	"-o no_lru_crawler":                                    func(c *Config) { c.Crawler = false },
	"-o no_lru_maintainer":                                 func(c *Config) { c.FlatLRU = true },
	"-o no_slab_reassign":                                  func(c *Config) { c.SlabReassign = false },
	"-o no_slab_automove|-o slab_automove=0":               func(c *Config) { c.SlabAutomove = 0 },
	"-o lru_crawler_sleep=1000000":                         func(c *Config) { c.CrawlerSleep = time.Second },
	"-o lru_crawler_tocrawl=4294967295":                    func(c *Config) { c.CrawlerToCrawl = 1<<32 - 1 },
	"-o watcher_logbuf_size=8":                             func(c *Config) { c.WatcherBufferBytes = 8 << 10 },
	"-o read_buf_mem_limit=1":                              func(c *Config) { c.ReadBufferBytes = 1 << 20 },
	"-o no_modern": func(c *Config) {
		c.MaxConnsFast, c.Crawler, c.FlatLRU, c.SlabReassign, c.SlabAutomove = false, false, true, false, 0
	},
	"-Y users|--auth-file=users -B ascii": func(c *Config) {
		c.AuthFile, c.Protocol, c.Listeners[0].Protocol = "users", ProtocolASCII, ProtocolASCII
	},
	"-S|--enable-sasl --protocol=binary": func(c *Config) {
		c.SASL, c.SASLFile, c.Protocol, c.Listeners[0].Protocol = true, "pwdb", ProtocolBinary, ProtocolBinary
	},
	"--enable-ssl -o ssl_chain_cert=c,ssl_key=k,ssl_keyformat=2,ssl_ca_cert=a,ssl_verify_mode=2,ssl_ciphers=HIGH:!MD5 " +
		"-o ssl_session_cache,ssl_min_version=3,ssl_wbuf_size=64": func(c *Config) {
		c.Listeners[0].TLS = certs.DefaultTLS
		c.TLS = certs.Options{
			Enabled: true, ChainFile: "c", KeyFile: "k", KeyFormat: certs.DER, CAFile: "a", VerifyMode: certs.VerifyRequired,
			Ciphers: "HIGH:!MD5", SessionCache: true, MinVersion: tls.VersionTLS13, WriteBufferBytes: 64 << 10,
		}
	},
}

func TestEffects(t *testing.T) {
	for spellings, change := range effects {
		want := mustParse(t, "")
		change(&want)
		for line := range strings.SplitSeq(spellings, "|") {
			expectConfig(t, line, mustParse(t, line, "MEMCACHED_SASL_PWDB=pwdb"), want)
		}
	}
}

func TestInertOptionsChangeOnlyTheNotices(t *testing.T) {
	for _, option := range words(`hashpower=12 hash_algorithm=xxh3 no_hashexpand hot_lru_pct=40 warm_lru_pct=60
		hot_max_factor=0.1 warm_max_factor=3 temporary_ttl=61 tail_repair_time=10 slab_automove_ratio=1
		slab_automove_window=3 slab_chunk_max=16 slab_sizes=100-200 no_chunked_items worker_logbuf_size=64
		resp_obj_mem_limit=1 inline_ascii_resp no_inline_ascii_resp no_drop_privileges relaxed_privileges ssl_kernel_tls`) {
		name, _, _ := strings.Cut(option, "=")
		want := mustParse(t, "")
		want.Notices = []string{"-o " + name + " tunes memcached's internals and has no effect here"}
		expectConfig(t, option, mustParse(t, "-o "+option+","+option), want)
	}
}

func TestNotices(t *testing.T) {
	for line, want := range map[string]string{
		"--napi-ids 4":        "-N tunes",
		"-s sock -p 11211":    "-s turns the network off",
		"-p -1":               "no default cache file",
		"-o ssl_chain_cert=c": "no effect without -Z",
		"-Z -o ssl_chain_cert=c,ssl_ciphers=HIGH:RC4": "does not have: RC4",
		"-Z -o ssl_chain_cert=c -U 5000":              "udp clients are neither encrypted",
		"-Z -o ssl_chain_cert=c -l mtls:127.0.0.1":    "add -o ssl_ca_cert",
	} {
		if got := mustParse(t, line).Notices; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestStrayWordsGetANotice(t *testing.T) {
	for line, stray := range map[string]string{
		"-vm 8 -P pid >> log 2>&1":                            `[">>" "log" "2>&1"]`,
		"memcached -v a -m8m start --pidfile pid - memcached": `["a" "start" "-" "memcached"]`,
		"-v -P pid -m 8 2>&1 -t 4 start":                      `["2>&1" "start"]`,
		"--verbose a --memory-limit=8 -Ppid -- -m 9":          `["a" "-m" "9"]`,
	} {
		want := mustParse(t, "-v -m 8 -P pid")
		want.Notices = []string{"ignoring words that belong to no flag: " + stray}
		expectConfig(t, line, mustParse(t, line), want)
	}
}

func TestErrors(t *testing.T) {
	for line, want := range map[string]string{
		"-z":                                 "unknown flag -z (see --help)",
		"--memory-limt=5":                    `did you mean "--memory-limit"`,
		"-m":                                 "-m (--memory-limit): needs a value",
		"-e ␣":                               "-e (--memory-file): needs a value",
		"-m 1":                               "2 or more",
		"-m -64":                             "2 or more",
		"-m 2.5":                             "whole number of megabytes",
		"-m 99999999999999999999":            "whole number of megabytes",
		"-I 1000":                            "from 1k to 1024m",
		"-m 4096 -I 1025m":                   "from 1k to 1024m",
		"-I 256m -m 64":                      "more than half of the 64 MB of -m",
		"-c 0":                               `-c (--conn-limit): "0" is not a whole number from 1`,
		"-c -1":                              `"-1" is not a whole number from 1`,
		"-t 0":                               "from 1 to 1024",
		"-t 0x10":                            "not a whole number",
		"-R 0":                               "from 1 to",
		"-n 0":                               "from 1 to",
		"-n 2000000":                         "lower -n",
		"-N 5":                               "more than the 4 workers",
		"-p 65536":                           "from -1 to 65535",
		"-f 1":                               "above 1",
		"-f NaN":                             "above 1",
		"-f 1,25":                            "such as 1.25",
		"-a 778":                             "octal",
		"-a 1777":                            "octal",
		"-B http":                            "not one of auto, ascii, binary",
		"--event-loop kqueue":                "--event-loop: \"kqueue\" is not one of",
		"--log-format xml":                   "not one of text, json",
		"--checkpoint 10s":                   "add --persist DIR",
		"--persist d --checkpoint 1ms":       "10ms or more",
		"--persist d --checkpoint-window 1s": "add --checkpoint TIME",
		"--max-downtime -5s":                 "not a time",
		"--metrics 9150":                     "not HOST:PORT",
		"--metrics :http":                    "not HOST:PORT",
		"--ephemeral -e f":                   "--ephemeral cannot be used with -e",
		"--ephemeral --takeover":             "--ephemeral cannot be used with --takeover",
		"-p -1 --takeover":                   "add -e",
		"-S":                                 "set MEMCACHED_SASL_PWDB",
		"-S -B auto":                         "needs -B binary",
		"-S -B binary -B ascii":              "needs -B binary",
		"-S -Y f":                            "-S cannot be used with -Y",
		"-S -U 11211":                        "UDP clients cannot log in",
		"-Y f -U 11211":                      "UDP clients cannot log in",
		"-Y f -B binary":                     "needs -B ascii",
		"-Z":                                 "needs a certificate",
		"-Z -p 0 -U 1":                       "TLS needs a TCP port",
		"-o nonsense":                        `-o "nonsense": unknown option`,
		"-o ext_path=/f:1":                   `"ext_path": "/f:1" cannot be read`,
		"-o proxy_config=x":                  `"proxy_config": warmcached has no proxy`,
		"-o drop_privileges":                 "no system-call filter",
		"-o sock_cookie_id=1":                "no socket marking",
		"-o lru_crawler=0":                   "takes no value",
		"-o idle_timeout":                    "needs a value",
		"-o ssl_key":                         "needs a value",
		"-o ssl_verify_mode=4":               "from 0 to 3",
		"-o ssl_ciphers=RC4":                 "selects no cipher",
		"-o slab_automove=3":                 "from 0 to 2",
		"-o hashpower=11":                    "from 12 to 32",
		"-o hash_algorithm=md5":              "not one of jenkins",
		"-o slab_automove_ratio=2":           "above 1",
		"-o hot_lru_pct=41":                  "more than 80",
		"-o slab_chunk_max=3":                "must divide",
		"-o slab_sizes=200-100":              "rising sizes",
		"-o temporary_ttl=5,no_modern":       "needs lru_maintainer",
		"-o lru_crawler_sleep=1000001":       "from 0 to 1000000",
		"-o lru_crawler_tocrawl=4294967296":  "from 0 to 4294967295",
	} {
		expectError(t, want, line)
	}
}

func TestAnyArgumentsGiveListenersOrOneLine(t *testing.T) {
	flag := rapid.StringMatching(`-[a-gj-zA-UW-Z]{1,2}`)
	value := rapid.OneOf(rapid.String(), rapid.StringMatching(`(-?[0-9]{1,3}[km]?|[\[\]:,=*\n]|tag|proto|mtls){0,5}`))
	rapid.Check(t, func(t *rapid.T) {
		args := rapid.SliceOfN(rapid.OneOf(flag, value), 0, 4).Draw(t, "args")
		c, err := Parse(args, nil, io.Discard)
		if (err == nil && len(c.Listeners) == 0) || (err != nil && strings.Contains(err.Error(), "\n")) {
			t.Fatalf("got %v, %q", c.Listeners, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	args := words("-m 1024 -p 11211 -u memcache -l 127.0.0.1 -o modern")
	for b.Loop() {
		if _, err := Parse(args, nil, io.Discard); err != nil {
			b.Fatal(err)
		}
	}
}
