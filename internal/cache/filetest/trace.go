//go:build crashpoints

package filetest

import (
	"runtime"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/mmapstore"
)

// ExpectStates fails unless a kill during work could leave just the wanted states, in that
// order. It asks for the state before each store to the file, and after the last.
//
// The store that changes the state must be a commit. A processor that keeps stores in
// order would pass without that, but arm64 does not keep them so.
func ExpectStates(t testing.TB, file *mmapstore.File, state func() string, work func(), want ...string) {
	t.Helper()
	last, committed := state(), false
	got := last
	look := func() {
		now := state()
		if now != last && committed {
			got += " > " + now
		} else if now != last {
			got += " > (by a store that is not ordered) " + now
		}
		last = now
	}
	file.OnStore(func(mmapstore.Offset, int) {
		look()
		committed = inCommit()
	})
	defer file.OnStore(nil)
	work()
	look()
	if got != strings.Join(want, " > ") {
		t.Errorf("a kill can leave:\n\t%s\nwant:\n\t%s", got, strings.Join(want, " > "))
	}
}

func inCommit() bool {
	callers := make([]uintptr, 8)
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if strings.Contains(frame.Function, "mmapstore.View.Commit") {
			return true
		}
	}
	return false
}
