// Agent runs in the test machine, and answers the test's calls on a serial port.
//
// Usage:
//
//	agent DEVICE
package main

import (
	"log"
	"net/rpc"
	"os"
	"syscall"

	"golang.org/x/term"

	"github.com/warmcached/warmcached/test/vm/remote"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: agent DEVICE")
	}
	if err := serve(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func serve(device string) error {
	port, err := os.OpenFile(device, os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	if _, err := term.MakeRaw(int(port.Fd())); err != nil {
		return err
	}
	if err := rpc.Register(new(remote.Agent)); err != nil {
		return err
	}
	// Until now the port would have echoed or dropped what the test sent.
	if _, err := port.Write([]byte{remote.Hello}); err != nil {
		return err
	}
	rpc.ServeConn(port)
	return nil
}
