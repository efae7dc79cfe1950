package compat

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

var (
	peerProgram = flag.String("memcached", cmp.Or(os.Getenv("MEMCACHED"), "memcached"), "the memcached to compare with")
	seed        = flag.Uint64("seed", 1, "of the differential test")
	rounds      = flag.Int("rounds", 500, "pipelines in each protocol of the differential test")
)

// dialect is how the differential test speaks a protocol.
type dialect struct {
	// probe asks for the CAS value of a key, and fence for an answer that ends a pipeline.
	probe func(key string) string
	fence string
	draw  func(g *generator) request
	read  func(s *side) (answer string, fence bool)
}

// TestDifferential sends the same random pipelines to memcached and to us.
func TestDifferential(t *testing.T) {
	t.Parallel()
	textProbe := func(key string) string { return "gets " + key + "\r\n" }
	for name, d := range map[string]dialect{
		"text": {textProbe, "mn\r\n", (*generator).text, (*side).readLine},
		"meta": {textProbe, "mn\r\n", (*generator).meta, (*side).readLine},
		"binary": {
			func(key string) string { return packet{opcode: opGet, key: key}.request() },
			packet{opcode: opNoop, opaque: math.MaxUint32}.request(), (*generator).binary, (*side).readPacket,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			peer, current := startPeer(t)
			node, ours := serve(t, "-m", "64")
			g := &generator{Rand: rand.New(rand.NewPCG(*seed, 0)), current: current, start: time.Now().Unix()}
			compare(t, d, g, newSide(t, peer), newSide(t, ours))
			if current {
				compareCounts(t, name, harness.Dial(t, "tcp", peer.Conn.RemoteAddr().String()).Stats(""), node.Dial().Stats(""))
			}
		})
	}
}

func compare(t *testing.T, d dialect, g *generator, theirs, ours *side) {
	history := make(map[string][]string)
	both := func(requests ...request) {
		cas := ours.cas
		want, got := theirs.exchange(d, requests), ours.exchange(d, requests)
		for _, r := range requests {
			history[g.focus] = append(history[g.focus], fmt.Sprintf("%.160q", r(cas)))
		}
		if !slices.Equal(got, want) {
			recent := history[g.focus]
			t.Fatalf("with seed %d, the last %d of\n%s\nare answered by memcached with\n%.150q\nand by us with\n%.150q",
				*seed, len(requests), strings.Join(recent[max(0, len(recent)-len(requests)-8):], "\n"), want, got)
		}
	}
	for range *rounds {
		g.focus = g.key()
		theirs.cas, ours.cas = futureCAS, futureCAS
		both(literal(d.probe(g.focus)))
		var requests []request
		for range 1 + g.IntN(8) {
			next := d.draw(g)
			for g.counts && g.large() {
				g.counts = false
				next = d.draw(g)
			}
			if g.counts {
				both(requests...)
				requests, g.counts = nil, false
			}
			requests = append(requests, next)
		}
		both(requests...)
	}
}

func compareCounts(t *testing.T, dialect string, want, got map[string]string) {
	deliberate := map[string][]string{
		"meta":   {"cmd_get", "get_misses", "cmd_touch", "touch_misses"}, // A miss of mg with T is a touch here.
		"binary": {"delete_misses", "store_too_large"},                   // We count a wrong CAS value and a refusal too.
	}
	counted := regexp.MustCompile(`^cmd_|_hits$|_misses$|^cas_badval$|^store_too_large$`)
	for name := range want {
		if counted.MatchString(name) && !slices.Contains(deliberate[dialect], name) {
			expectStats(t, got, name, want[name])
		}
	}
}

// startPeer starts memcached, and reports whether it is as new as our reference.
func startPeer(t *testing.T) (c *harness.Client, current bool) {
	if _, err := exec.LookPath(*peerProgram); err != nil {
		t.Skipf("nothing to compare with: install memcached, or name one in $MEMCACHED (%v)", err)
	}
	port := strconv.Itoa(harness.FreePort(t))
	// Its background threads would race with flush_all. It ignores -u unless it is root.
	p := harness.Spawn(t, exec.Command(*peerProgram, "-l", "127.0.0.1", "-p", port, "-U", "0", "-t", "1", "-m", "256",
		"-u", "nobody", "-o", "no_lru_maintainer,no_lru_crawler"))
	var conn net.Conn
	harness.Eventually(t, "memcached listens", func() bool {
		var err error
		conn, err = net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil || p.Exited()
	})
	if p.Exited() {
		t.Fatalf("memcached ended: %s", p.Output())
	}
	c = harness.Wrap(t, conn)
	for range oldCAS + 1 { // Its CAS values start from 1.
		set(c, "unused", "")
	}
	c.Expect("stats reset\r\n", "RESET\r\n")
	version := make([]int, 3)
	_, err := fmt.Sscanf(c.Stats("")["version"], "%d.%d.%d", &version[0], &version[1], &version[2])
	check(t, err)
	return harness.Dial(t, "tcp", "127.0.0.1:"+port), slices.Compare(version, []int{1, 6, 45}) >= 0
}

// side is one of the two servers. It shows CAS values by the order in which they
// first appeared, so that they must change at the same times on both.
type side struct {
	t        *testing.T
	client   *harness.Client
	ordinals map[uint64]uint64
	cas      uint64 // the last one seen
}

func newSide(t *testing.T, c *harness.Client) *side {
	return &side{t: t, client: c, ordinals: map[uint64]uint64{0: 0}}
}

func (s *side) exchange(d dialect, requests []request) (answers []string) {
	var pipeline strings.Builder
	for _, r := range requests {
		pipeline.WriteString(r(s.cas))
	}
	// Answers must be read meanwhile, or large values would block both ends.
	sent := make(chan error, 1)
	check(s.t, s.client.Conn.SetDeadline(time.Now().Add(harness.Patience)))
	go func() {
		_, err := io.WriteString(s.client.Conn, pipeline.String()+d.fence)
		sent <- err
	}()
	for answer, fence := d.read(s); !fence; answer, fence = d.read(s) {
		answers = append(answers, answer)
	}
	check(s.t, <-sent)
	return answers
}

func (s *side) ordinal(cas uint64) uint64 {
	if _, seen := s.ordinals[cas]; !seen {
		s.ordinals[cas] = uint64(len(s.ordinals))
	}
	if cas != 0 {
		s.cas = cas
	}
	return s.ordinals[cas]
}

func (s *side) number(word string) uint64 {
	n, err := strconv.ParseUint(word, 10, 64)
	check(s.t, err)
	return n
}

func (s *side) readPacket() (answer string, fence bool) {
	p := readPacket(s.t, s.client)
	return fmt.Sprintf("op=%#x status=%#x opaque=%d cas=%d extras=%x key=%s %s",
		p.opcode, p.status, p.opaque, s.ordinal(p.cas), p.extras, p.key, p.value), p.opaque == math.MaxUint32
}

func (s *side) readLine() (answer string, fence bool) {
	words := strings.Split(s.client.Line(), " ")
	var value []byte
	switch words[0] {
	case "VALUE":
		value = readBytes(s.t, s.client, int(s.number(words[3]))+2)
		if len(words) > 4 {
			words[4] = fmt.Sprint(s.ordinal(s.number(words[4])))
		}
	case "VA":
		value = readBytes(s.t, s.client, int(s.number(words[1]))+2)
		fallthrough
	case "HD", "NS", "EX", "NF", "EN":
		for i, word := range words[1:] {
			words[i+1] = s.metaFlag(word)
		}
	}
	return strings.Join(words, " ") + "\n" + string(value), words[0] == "MN"
}

func (s *side) metaFlag(word string) string {
	switch {
	case word[0] == 'c':
		return fmt.Sprint("c", s.ordinal(s.number(word[1:])))
	case word[0] == 'l':
		return "l"
	case word[0] == 't' && word != "t-1":
		// memcached shows a TTL below zero as a 32-bit number that has wrapped.
		return fmt.Sprint("t", (max(int32(s.number(word[1:])), 0)+ttlStep/2)/ttlStep)
	}
	return word
}
