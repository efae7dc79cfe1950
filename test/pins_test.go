package test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// Slow readers use up the limit on pins. A client that then asks for other large values
// gets every one of them, in the order in which it asked.
func TestLargeGetsOverThePinLimitWaitAndAnswerInOrder(t *testing.T) {
	t.Parallel()
	const size = 7 * megabyte // More than the kernel buffers, so a reader that stops keeps its pin.
	keys := []string{"small0", "large0", "small1", "large1", "small2"}
	values := map[string]string{"held0": pattern("held0", size), "held1": pattern("held1", size)}
	for _, key := range keys {
		values[key] = pattern(key, map[byte]int{'s': 10, 'l': 5 * megabyte}[key[0]])
	}
	each := func(format func(key string) string) (all string) {
		for _, key := range keys {
			all += format(key)
		}
		return all
	}
	expectText := func(answer string) func(*testing.T, *harness.Client) {
		return func(_ *testing.T, c *harness.Client) { c.Expect("", answer) }
	}
	node := harness.NewNode(t, "-m", "32", "-I", "8m")
	node.Start()
	for key, value := range values {
		store(node.Dial(), key, value)
	}

	for name, dialect := range map[string]struct {
		request string
		expect  func(*testing.T, *harness.Client)
	}{
		"text": {
			"get " + strings.Join(keys, " ") + "\r\n",
			expectText(each(func(key string) string { return hit(key, values[key]) }) + "END\r\n"),
		},
		"meta": {
			each(func(key string) string { return "mg " + key + " v k q\r\n" }) + "mn\r\n",
			expectText(each(func(key string) string {
				return fmt.Sprintf("VA %d k%s\r\n%s\r\n", len(values[key]), key, values[key])
			}) + "MN\r\n"),
		},
		"binary": {
			each(func(key string) string { return command{verb: get, key: key}.packet() }),
			func(t *testing.T, c *harness.Client) {
				for _, key := range keys {
					if status, value, err := readPacket(c.Reader); err != nil || status != 0 || string(value) != values[key] {
						t.Fatalf("%s: status %d and %.30q (%v)", key, status, value, err)
					}
				}
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			node := node.For(t)
			stats, c := node.Dial(), node.Dial()
			harness.Eventually(t, "nothing is pinned", func() bool { return stats.Stat("pinned_bytes") == 0 })
			refused := stats.Stat("pins_refused")
			slow := deaf(t, node)
			slow.Send("get held0\r\n")
			deaf(t, node).Send("get held1\r\n")
			awaitStat(t, stats, "pinned_bytes", 2*size)
			c.Send(dialect.request)
			awaitStat(t, stats, "pins_refused", refused+1)
			// It may have been closed as stalled by now, which frees its pin just as well.
			_, _ = io.CopyN(io.Discard, slow.Reader, size)
			dialect.expect(t, c)
		})
	}
}
