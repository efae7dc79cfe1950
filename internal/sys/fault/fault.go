// Package fault lets a program report an I/O error in the cache file before it exits.
//
// An access to a mapped file has no error to return. If the disk cannot be read, or the
// file was truncated, the kernel sends SIGBUS, and Go's runtime prints stacks that name no
// cause. Only the goroutine that faulted can recover from it, so each one that touches the
// mapping runs under [Guard].
package fault

import (
	"runtime/debug"
	"sync/atomic"
)

var handler atomic.Pointer[func()]

// Handle sets what Guard calls after a fault. It must end the process: the
// goroutine may have held locks, and left a change half made.
func Handle(exit func()) { handler.Store(&exit) }

// Guard runs work, and calls the handler if it faults. The handler may be set while work
// runs. Any other panic goes on, as does a fault with no handler.
func Guard(work func()) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		exit := handler.Load()
		if exit == nil {
			return
		}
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
