//go:build !linux

package eventloop

import "fmt"

type pollState struct{}

// Choose returns the kind of loop with the given name if this system allows it,
// or for "auto" the fastest that it does.
func Choose(name string) (Kind, error) {
	if kind := Kind(name); kind == IOUring || kind == Epoll {
		return "", fmt.Errorf("the %s event loop needs Linux: use --event-loop=auto", kind)
	}
	return Goroutines, nil
}

// New starts a loop of a kind that Choose returned.
func New(_ Kind, handler Handler, traffic *Traffic) (Loop, error) {
	return newGoroutines(handler, traffic), nil
}
