//go:build crashpoints

package mmapstore_test

import (
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/storetest"
)

func TestCrashWhileAPageIsAssigned(t *testing.T) {
	arena := storetest.Arena()
	file, page := arena.File(), storetest.Page(arena)
	defer file.Close()
	state := func() string {
		owner, agreed := file.Owner(page)
		return fmt.Sprint(owner.Kind, agreed)
	}
	storetest.ExpectStates(t, file, state, func() { file.Assign(page, arena.Owner(9)) }, "0 true", "9 false", "9 true")
}
