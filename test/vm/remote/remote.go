// Package remote is what a test can ask of its virtual machine, over net/rpc.
package remote

import (
	"net"
	"os/exec"
	"sync"
	"time"
)

// Hello is the byte that the agent sends once it can be called.
const Hello = '+'

// Agent runs commands and makes connections in the machine.
type Agent struct {
	mu    sync.Mutex
	conns []net.Conn
}

// Result is how a script ended.
type Result struct {
	Output string // standard output and error
	Status int
}

// ConnID names a connection that Dial made.
type ConnID int

// Chunk is bytes to send on a connection.
type Chunk struct {
	Conn ConnID
	Data []byte
}

// Run runs a script under sh -e.
func (*Agent) Run(script string, result *Result) error {
	cmd := exec.Command("sh", "-ec", script)
	cmd.WaitDelay = time.Second // The script may leave a process that holds its output.
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		return err
	}
	*result = Result{string(out), cmd.ProcessState.ExitCode()}
	return nil
}

// Dial connects to a TCP address.
func (a *Agent) Dial(address string, id *ConnID) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	*id = ConnID(len(a.conns))
	a.conns = append(a.conns, conn)
	return nil
}

// Read waits for some bytes from a connection.
func (a *Agent) Read(id ConnID, data *[]byte) error {
	buffer := make([]byte, 16<<10)
	n, err := a.conn(id).Read(buffer)
	*data = buffer[:n]
	return err
}

// Write sends a chunk whole.
func (a *Agent) Write(chunk Chunk, written *int) (err error) {
	*written, err = a.conn(chunk.Conn).Write(chunk.Data)
	return err
}

// Close ends a connection, and any Read that waits on it.
func (a *Agent) Close(id ConnID, _ *struct{}) error {
	return a.conn(id).Close()
}

func (a *Agent) conn(id ConnID) net.Conn {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.conns[id]
}
