//go:build crashpoints

package recovery

import (
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/slabs"
)

// A client may have been told that the item is gone, so it must never be linked in a
// shard that does not say so.
func TestCrashInThePassRevivesNothing(t *testing.T) {
	s := newSample(t)
	s.unindex(s.a)
	s.Expose()
	state := func() string {
		return fmt.Sprintf("busy %t, linked %t, exposed %t", s.Busy(), s.a.Flags().Has(slabs.ItemLinked), s.Exposed())
	}
	filetest.ExpectStates(t, s.Arena.File(), state, s.repair,
		"busy false, linked true, exposed true",
		"busy true, linked true, exposed true",
		"busy true, linked false, exposed true",
		"busy true, linked false, exposed false",
		"busy false, linked false, exposed false")
}
