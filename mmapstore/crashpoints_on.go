//go:build crashpoints

package mmapstore

import "unsafe"

const crashPoints = true

var storeHook func(v View, at, n int)

// OnStore has hook called before each store to f's mapping, with the bytes
// about to change; a nil hook ends that. It exists only under the crashpoints
// build tag, for single-threaded tests that watch one file at a time.
func (f *File) OnStore(hook func(off Offset, n int)) {
	storeHook = nil
	if hook == nil {
		return
	}
	base := uintptr(unsafe.Pointer(&f.mem[0]))
	storeHook = func(v View, at, n int) {
		if off := uintptr(unsafe.Pointer(v.b)) - base; off < uintptr(len(f.mem)) {
			hook(Offset(off)+Offset(at), n)
		}
	}
}

func beforeStore(v View, at, n int) {
	if storeHook != nil {
		storeHook(v, at, n)
	}
}
