package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// configFile saves a file and returns the variable that names it.
func configFile(t *testing.T, contents string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "memcached.conf")
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
	return "WARMCACHED_CONFIG=" + path
}

func TestDebianStyleFile(t *testing.T) {
	file := configFile(t, "\uFEFF# Settings\r\n-d\r\n\r\nlogfile /log/a\\#b\r\n  -m 128 # it's plenty\r\n"+
		"-p 5\t-u memcache\r\n-l 127.0.0.1\r\n-l ::1\r\n-v\r\n-vv\r\n-e '/my cache/#1'\r\n--pidfile=\"a \\\"b\\\"\"")
	_, path, _ := strings.Cut(file, "=")
	got := mustParse(t, "--config "+path, "WARMCACHED_CONFIG=absent")
	if len(got.Notices) != 1 || !strings.Contains(got.Notices[0], "line 2: -d is skipped") {
		t.Errorf("notices: %q", got.Notices)
	}
	got.Notices = nil
	expectConfig(t, "file", got,
		mustParse(t, `--logfile /log/a#b -m 128 -p 5 -u memcache -l 127.0.0.1,::1 -vvv -e /my␣cache/#1 -P a␣"b"`))
}

func TestCommandLineBeatsEnvironmentBeatsFile(t *testing.T) {
	environ := []string{
		configFile(t, "-m 10\n-t 1\n-c 1\n-l a\n-l b\n-vvv\n-M\n-C\n-o idle_timeout=1,track_sizes,slab_automove=2\n"),
		"WARMCACHED_MEMORY_LIMIT=20", "WARMCACHED_THREADS= 2 ", "WARMCACHED_LISTEN=c,d", "WARMCACHED_VERBOSE=2",
		"WARMCACHED_DISABLE_EVICTIONS=false", "WARMCACHED_EXTENDED=idle_timeout=2,slab_automove=0", "WARMCACHED_PORT=",
	}
	const common = " -t 2 -c 1 -C -o track_sizes,slab_automove=0"
	expectConfig(t, "environment", mustParse(t, "", environ...), mustParse(t, "-m 20 -l c,d -vv -o idle_timeout=2"+common))
	const line = "-m 30 -l e -l f -v -o idle_timeout=3"
	expectConfig(t, "command line", mustParse(t, line, environ...), mustParse(t, line+common))
}

func TestForeignVariablesAreIgnoredWithANotice(t *testing.T) {
	want := mustParse(t, "")
	want.Notices = []string{
		"ignoring variables that describe a Kubernetes service: WARMCACHED_METRICS_PORT, WARMCACHED_PORT, " +
			"WARMCACHED_PORT_11211_TCP_ADDR, WARMCACHED_SERVICE_HOST, WARMCACHED_UDP_PORT",
		"ignoring variables that name no setting: WARMCACHED_MEMORY, WARMCACHED_VERSION",
	}
	expectConfig(t, "foreign variables", mustParse(t, "",
		"WARMCACHED_PORT=tcp://10.0.0.1:11211", "WARMCACHED_UDP_PORT=udp://10.0.0.1:11211",
		"WARMCACHED_METRICS_PORT=tcp://10.0.0.1:9150", "WARMCACHED_PORT_11211_TCP_ADDR=10.0.0.1",
		"WARMCACHED_SERVICE_HOST=10.0.0.1", "WARMCACHED_MEMORY=5", "WARMCACHED_VERSION=1.0", "PORT=1"), want)
}

func TestPortVariables(t *testing.T) {
	c := mustParse(t, "-U 6", "WARMCACHED_PORT=5", "MEMCACHED_PORT_FILENAME=ports")
	if c.Port != 5 || c.PortFile != "ports" {
		t.Errorf("got port %d, port file %q", c.Port, c.PortFile)
	}
}

func TestErrorsNameTheirSource(t *testing.T) {
	for contents, want := range map[string]string{
		"# a\n\n-m lots":      `memcached.conf" line 3: -m (--memory-limit): "lots"`,
		"-m\n64":              "line 2: does not start with a flag",
		"-t 1\n-m":            "line 2: -m (--memory-limit): needs a value",
		"-z":                  "line 1: unknown flag -z",
		"logfile":             "line 1: --logfile: needs a value",
		`OPTIONS="-m 64"`:     "line 1: does not start with a flag",
		`""`:                  "line 1: does not start with a flag",
		"-e 'a":               "line 1: ends inside quotes",
		"-o ext_path=x":       `line 1: -o "ext_path"`,
		"--config other":      "line 1: --config cannot be set here",
		"-I 100m -m 64":       "line 1) allows items",
		"-l a/b":              "line 1): is not HOST",
		"-e caf\xe9":          "line 1 is not UTF-8",
		"-e f\n--ephemeral\n": "line 2) cannot be used with -e (from config file",
	} {
		expectError(t, want, "", configFile(t, contents))
	}
	expectError(t, `config file "absent" cannot be read: no such file`, "--config absent")
	expectError(t, `WARMCACHED_PORT: -p (--port): "x"`, "", "WARMCACHED_PORT=x")
	expectError(t, "WARMCACHED_EPHEMERAL: --ephemeral:", "", "WARMCACHED_EPHEMERAL=maybe")
	expectError(t, "-e (from WARMCACHED_MEMORY_FILE)", "--ephemeral", "WARMCACHED_MEMORY_FILE=f")
}

func TestEphemeralOverridesAPersistFolderFromElsewhere(t *testing.T) {
	for line, want := range map[string]string{"": "/a", "--ephemeral": "", "--ephemeral --persist /b": "/b", "--ephemeral --checkpoint 1s": "/a"} {
		if got := mustParse(t, line, "WARMCACHED_PERSIST=/a").PersistDir; got != want {
			t.Errorf("%q persists in %q, want %q", line, got, want)
		}
	}
}
