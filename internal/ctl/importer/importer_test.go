package importer

import (
	"bufio"
	"cmp"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/text/progress"
)

const hangUp = "<hang up>"

// script gives the answers to each request, in turn. Any other gets none.
type script map[string][]string

func scriptWith(listing string, more script) script {
	s := script{
		"stats settings":            {"STAT maxbytes 8388608\r\nSTAT item_size_max 2048\r\nEND\r\n"},
		"mn":                        {"MN\r\n"},
		"lru_crawler metadump hash": {listing},
	}
	maps.Copy(s, more)
	return s
}

func (s script) serve(listener net.Listener) {
	conn, err := listener.Accept()
	if err != nil {
		return
	}
	defer conn.Close()
	for requests := bufio.NewScanner(conn); requests.Scan(); {
		request := strings.TrimSuffix(strings.TrimSpace(requests.Text()), strings.TrimRight(getFlags, "\r\n"))
		if answers := s[request]; len(answers) > 0 {
			s[request] = answers[1:]
			answer, last := strings.CutSuffix(answers[0], hangUp)
			_, _ = conn.Write([]byte(answer))
			if last {
				return
			}
		}
	}
}

// importFrom returns a line for each item.
func importFrom(t *testing.T, s interface{ serve(net.Listener) }, options Options) (items string, tally Tally, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go s.serve(listener)
	options.Address, options.Timeout = listener.Addr().String(), cmp.Or(options.Timeout, time.Minute)
	options.Clock, options.Progress = func() time.Time { return time.Unix(1000, 0) }, progress.Ignore
	source, err := Open(options)
	if err != nil {
		return "", tally, err
	}
	defer source.Close()
	err = dump.Each(source, func(it *dump.Item) error {
		items += fmt.Sprintf("%s=%s %d %d\n", it.Key, it.Value, it.Flags, it.ExpiresAt)
		return nil
	})
	return items, source.Tally(), err
}

func TestABusyAndChangingServer(t *testing.T) {
	t.Parallel()
	listing := "OK\r\nkey=a%2Bb exp=-1 \nkey=gone exp=-1 \nkey=" + strings.Repeat("%20", 200) + " exp=-1 \nkey=a%20b exp=9 \nEND\r\n"
	items, tally, err := importFrom(t, scriptWith("BADCLASS invalid class id\r\n", script{
		"lru_crawler metadump all": {"BUSY currently processing crawler request\r\n", listing},
		"mg a+b":                   {"VA 1 f7 t-1 c1\r\nx\r\n"},
		"mg gone":                  {"EN\r\n"},
		"mg YSBi b":                {"VA 0 f0 t30 c2\r\n\r\n"},
	}), Options{})
	if err != nil || items != "a+b=x 7 0\na b= 0 1030\n" || tally != (Tally{4, 1, 1}) {
		t.Errorf("got %q, %+v, %v", items, tally, err)
	}
}

func TestAFailingServerIsNeverTakenForTheEnd(t *testing.T) {
	const one = "key=a exp=-1 \nEND\r\n"
	for _, c := range []struct {
		script script
		want   string
	}{
		{scriptWith("key=a exp=-1 \n"+hangUp, nil), "closed the connection"},
		{scriptWith(one, script{"mg a": {hangUp}}), "closed the connection"},
		{scriptWith(one, script{"mg a": {"VA 9 f0 t-1 c1\r\nhalf" + hangUp}}), "closed the connection"},
		{scriptWith(one, script{"mg a": {"VA 1 f0 t-1 c1\r\nlonger\r\n"}}), "another length"},
		{scriptWith(one, script{"mg a": {"VA 99999999999 f0 t-1 c1\r\n"}}), "it answered"},
		{scriptWith(one, script{"mg a": {"SERVER_ERROR out of memory\r\n"}}), "out of memory"},
		{scriptWith(one, script{"mn": {"ERROR\r\n"}}), "1.6 or later"},
	} {
		if _, _, err := importFrom(t, c.script, Options{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestASilentServer(t *testing.T) {
	t.Parallel()
	if _, _, err := importFrom(t, script{}, Options{Timeout: 50 * time.Millisecond}); err == nil || !strings.Contains(err.Error(), "--timeout") {
		t.Errorf("got %v", err)
	}
}

// A busy machine can only make this take longer.
func TestTheRateIsKept(t *testing.T) {
	t.Parallel()
	s := scriptWith(strings.Repeat("key=a\n", 30)+"END\r\n", script{"mg a": slices.Repeat([]string{"EN\r\n"}, 30)})
	began := time.Now()
	if _, _, err := importFrom(t, s, Options{Rate: 100}); err != nil || time.Since(began) < 190*time.Millisecond {
		t.Errorf("30 keys at 100 a second took %s: %v", time.Since(began), err)
	}
}

func TestEveryAnswerOfABusyCrawlerIsRetried(t *testing.T) {
	t.Parallel()
	busy := []string{"OK\r\nERROR locked try again later\r\n", "ERROR locked try again later\r\n", "BUSY currently processing crawler request\r\n"}
	items, _, err := importFrom(t, scriptWith("", script{
		"lru_crawler metadump hash": append(busy, "OK\r\nkey=a exp=-1 \nEND\r\n"),
		"mg a":                      {"VA 1 f0 t-1 c1\r\nx\r\n"},
	}), Options{})
	if err != nil || items != "a=x 0 0\n" {
		t.Errorf("got %q, %v", items, err)
	}
}

func TestAnEmptyServerWithNoWalkOfItsHashTable(t *testing.T) {
	s := scriptWith("BADCLASS invalid class id\r\n", script{"lru_crawler metadump all": {"NOTSTARTED no items to crawl\r\n"}})
	if items, _, err := importFrom(t, s, Options{}); err != nil || items != "" {
		t.Errorf("got %q, %v", items, err)
	}
}

func TestMaxTTLOnlyShortensALife(t *testing.T) {
	items, _, err := importFrom(t, scriptWith("key=a\nkey=b\nkey=c\nEND\r\n", script{
		"mg a": {"VA 0 f0 t-1 c1\r\n\r\n"}, "mg b": {"VA 0 f0 t10 c1\r\n\r\n"}, "mg c": {"VA 0 f0 t99 c1\r\n\r\n"},
	}), Options{MaxTTL: new(time.Minute)})
	if err != nil || items != "a= 0 1060\nb= 0 1010\nc= 0 1060\n" {
		t.Errorf("got %q, %v", items, err)
	}
}

func TestAnAddressNeedsNoPort(t *testing.T) {
	for text, want := range map[string]string{
		"cache": "tcp cache:11211", "cache:": "tcp cache:11211", "cache:7": "tcp cache:7", ":7": "tcp :7", "127.0.0.1": "tcp 127.0.0.1:11211",
		"::1": "tcp [::1]:11211", "[::1]": "tcp [::1]:11211", "[::1]:7": "tcp [::1]:7", "fe80::1%lo": "tcp [fe80::1%lo]:11211",
		"./m.sock": "unix ./m.sock",
	} {
		if network, address := parseAddress(text); network+" "+address != want {
			t.Errorf("%s: got %s %s, want %s", text, network, address, want)
		}
	}
}
