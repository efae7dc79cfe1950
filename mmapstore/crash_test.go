//go:build crashpoints

package mmapstore_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/mmapstore"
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

// Scatter's stores bypass the CPU's caches. Without a fence after the last one, another core
// can see the item linked before it sees the value. No test can force that order, so this one
// holds the fence to its place.
func TestReadCannotOverlapTheStoresOfAScatter(t *testing.T) {
	const pieceLen = 1000
	arena := filetest.Arena()
	file := arena.File()
	defer file.Close()
	views := []mmapstore.View{file.View(filetest.Page(arena).Offset()), file.View(filetest.Page(arena).Offset())}
	value, fenced := strings.Repeat("ab", pieceLen), ""
	defer cpu.AtNextFence(nil)
	cpu.AtNextFence(func() { fenced = string(views[0].Bytes(0, pieceLen)) + string(views[1].Bytes(0, pieceLen)) })
	mmapstore.Scatter(views, 0, pieceLen, []byte(value), 0)
	if fenced != value {
		t.Error("no fence follows the last store")
	}
}
