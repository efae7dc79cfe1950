package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/server/certs"
)

func describe(listeners []Listener) string {
	policies := map[certs.Policy]string{certs.DefaultTLS: " tls", certs.BasicTLS: " btls", certs.MutualTLS: " mtls"}
	var lines []string
	for _, l := range listeners {
		line := fmt.Sprintf("%s %s%s %s", l.Transport, l.Address(), policies[l.TLS], l.Protocol)
		lines = append(lines, strings.TrimSpace(strings.Replace(line, " auto", "", 1)))
	}
	return strings.Join(lines, ", ")
}

func TestListeners(t *testing.T) {
	const withTLS = "-Z -o ssl_chain_cert=c "
	for line, want := range map[string]string{
		"--port 5":                                   "tcp 127.0.0.1:5",
		"-p -1":                                      "tcp 127.0.0.1:0",
		"-p-1 -U -1":                                 "tcp 127.0.0.1:0, udp 127.0.0.1:0",
		"--udp-port 5":                               "tcp 127.0.0.1:5, udp 127.0.0.1:5",
		"-U 5 -p 6":                                  "tcp 127.0.0.1:6, udp 127.0.0.1:5",
		"-U 5 -p 0":                                  "udp 127.0.0.1:5",
		"--unix-socket sock -l ::1 -U 5":             "unix sock",
		"-s sock -p 0 -B ascii":                      "unix sock ascii",
		"--listen *":                                 "tcp :11211",
		"-l 0.0.0.0,:: -p 5":                         "tcp 0.0.0.0:5, tcp [::]:5",
		"-l a:1;b,␣[::1]:2 -l [::1] -p 3":            "tcp a:1, tcp b:3, tcp [::1]:2, tcp [::1]:3",
		"-l a -l a:11211 -l a":                       "tcp a:11211",
		"-l fe80::1%eth0":                            "tcp [fe80::1%eth0]:11211",
		"-l a:1 -U 2":                                "tcp a:1, udp a:1",
		"-l tagged,protons,mtlshost -p 1":            "tcp tagged:1, tcp protons:1, tcp mtlshost:1",
		"-l tag[web]:a:1,tag_db_:[::1]:2":            "tcp a:1, tcp [::1]:2",
		"-B ascii -l proto[negotiating]:a:1":         "tcp a:1",
		"-Y f -l proto[negotiating]:a:1":             "tcp a:1 ascii",
		withTLS + "-U 1":                             "tcp 127.0.0.1:1 tls, udp 127.0.0.1:1",
		withTLS + "-l notls:a:1,a:2,btls:a:3":        "tcp a:1, tcp a:2 tls, tcp a:3 btls",
		withTLS + "-l mtls:proto[binary]:tag[t]:a:1": "tcp a:1 mtls binary",
	} {
		if got := describe(mustParse(t, line).Listeners); got != want {
			t.Errorf("%s:\n got %s\nwant %s", line, got, want)
		}
	}
}

func TestBadListeners(t *testing.T) {
	for line, want := range map[string]string{
		"-l ,":                       "nothing to listen on",
		"-l :11211":                  "is not HOST",
		"-l [::1":                    "is not HOST",
		"-l a/24":                    "is not HOST",
		"-l -p":                      "is not HOST",
		"-l tcp://a:1":               "is not HOST",
		"-l a:65536":                 `-l "a:65536": port "65536"`,
		"-l notls:a":                 "add -Z",
		"-l tag[123456789]:a":        "1 to 8",
		"-l proto[http]:a":           "not one of ascii",
		"-l proto[proxy]:a":          "has no proxy",
		"-l proto[ascii]:a,a":        "listed twice",
		"-Y f -l proto[binary]:a":    "log in with the ascii protocol",
		"-S -l proto[ascii]:a:1,a:2": "log in with the binary protocol",
	} {
		expectError(t, want, line, "MEMCACHED_SASL_PWDB=pwdb")
	}
}

func TestCacheName(t *testing.T) {
	socket, err := filepath.Abs("sock")
	if err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"-p 5":              "5",
		"-l 127.0.0.1:5,b":  "5",
		"-p 5 -l 127.0.0.2": "5@127.0.0.2",
		"-p 5 -l 0:0::1":    "5@::1",
		"-p 5 -l *":         "5@all",
		"-p 0 -U 5":         "udp-5",
		"-s ./sock":         socket,
		"-p -1":             "",
	} {
		if c := mustParse(t, line); c.CacheName != want || c.Ephemeral != (want == "") {
			t.Errorf("%s: got %q, ephemeral %v; want %q", line, c.CacheName, c.Ephemeral, want)
		}
	}
	if mustParse(t, "-p -1 -e file").Ephemeral {
		t.Error("-e was overridden")
	}
}
