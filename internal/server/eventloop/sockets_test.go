package eventloop

import (
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// socketPair returns a socket for a loop, and the client's end of it.
func socketPair(t *testing.T) (int, net.Conn) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	must(t, err)
	must(t, unix.SetNonblock(fds[0], true))
	file := os.NewFile(uintptr(fds[1]), "client")
	defer file.Close()
	client, err := net.FileConn(file)
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	must(t, client.SetDeadline(time.Now().Add(time.Minute)))
	return fds[0], client
}

// recorder keeps its input, and answers nothing.
type recorder struct {
	input  []byte
	closed chan struct{} // if it is not nil
}

func (r *recorder) Serve(conns []*Conn) {
	r.input = append(r.input, conns[0].Input()...)
	conns[0].Consume(len(conns[0].Input()))
}

func (*recorder) Sent([]*Conn)          {}
func (r *recorder) Closed(*Conn, error) { notify(r.closed) }
