package cache

import (
	"bytes"
	"testing"
)

// Each of these is in the index, and must not be served as it stands.
func TestReadWithoutTheLockKnowsItsLimits(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb})
	f.load("chained", 1, 9000)
	f.loadExpiring("brief", 1, 10, 5)
	f.load("plain", 1, 10)
	f.expect(bytes.Equal(f.get("chained0").Value, noise(0, 9000)), "a chained value is cut short")
	f.unix.Add(5)
	f.expect(!f.has("brief0"), "an expired item is served")
	f.flushAll()
	f.expect(!f.has("plain0"), "a flushed item is served")
}
