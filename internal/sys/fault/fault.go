// Package fault gives the program a say when the cache file fails under it.
//
// An access to a mapped file has no error to return. Where the disk cannot be read,
// or the file was cut short, the kernel sends SIGBUS, and Go's runtime prints
// stacks that name no cause. The runtime lets only the goroutine that faulted
// step in, so each one that touches the mapping runs under [Guard].
package fault

import (
	"runtime/debug"
	"sync/atomic"
)

var handler atomic.Pointer[func()]

// Handle sets what Guard calls after a fault. It must end the process: the
// goroutine may have held locks, and left a change half made.
func Handle(exit func()) { handler.Store(&exit) }

// Guard runs work, and calls the handler if it faults. Any other panic goes on.
func Guard(work func()) {
	exit := handler.Load()
	if exit == nil {
		work()
		return
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if _, isFault := cause.(interface{ Addr() uintptr }); isFault {
			(*exit)()
		}
		if cause != nil {
			panic(cause)
		}
	}()
	work()
}
