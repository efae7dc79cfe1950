//go:build crashpoints

package cpu

var fenceHook func()

// AtNextFence has the next fence call hook first. It exists only under the
// crashpoints build tag, for single-threaded tests.
func AtNextFence(hook func()) { fenceHook = hook }

func beforeFence() {
	if hook := fenceHook; hook != nil {
		fenceHook = nil
		hook()
	}
}
