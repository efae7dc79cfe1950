package eventloop

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestEventOfAClosedSocketIsNotTakenForItsDescriptorsNextOne(t *testing.T) {
	p := &poller{handler: new(recorder), conns: make(map[int32]*Conn)}
	must(t, p.setUp(Epoll))
	defer unix.Close(p.epoll)
	defer unix.Close(p.wakeup)
	fd, client := socketPair(t)
	next, _ := socketPair(t)
	defer unix.Close(next)
	inChild, err := unix.Dup(fd)
	must(t, err)
	defer unix.Close(inChild)

	first := NewConn(fd, new(Meter), nil, nil)
	p.register(first)
	must(t, client.Close())
	p.close(first, nil)
	must(t, unix.Dup3(next, fd, 0))
	second := NewConn(fd, new(Meter), nil, nil)
	p.register(second)
	p.poll()
	if len(p.due) > 0 {
		t.Fatal("another connection's hang-up was taken for its input")
	}
	second.Close()
}
