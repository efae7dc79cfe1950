//go:build crashpoints

package mmapstore_test

import (
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

func TestCrashWhileAPageIsAssigned(t *testing.T) {
	arena := filetest.Arena()
	file, page := arena.File(), filetest.Page(arena)
	defer file.Close()
	state := func() string {
		owner, agreed := file.Owner(page)
		return fmt.Sprint(owner.Kind, agreed)
	}
	filetest.ExpectStates(t, file, state, func() { file.Assign(page, arena.Owner(9)) }, "0 true", "9 false", "9 true")
}
