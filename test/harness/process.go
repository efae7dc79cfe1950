package harness

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Patience is how long a test waits for what should come at once. It is there to
// end a hang, and says nothing about speed.
const Patience = 30 * time.Second

// TakeoverStepVariable is how long a server waits for each step of a takeover. Main sets it to
// Patience, so that a busy machine does not call takeovers off. Empty means the usual second.
const TakeoverStepVariable = "_WARMCACHED_TAKEOVER_STEP"

// Eventually waits for a condition, and fails the test if it never holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	const shortest, longest = 500 * time.Microsecond, 25 * time.Millisecond
	for began := time.Now(); !holds(); {
		waited := time.Since(began)
		if waited > Patience {
			t.Fatalf("timed out waiting until %s", what)
		}
		time.Sleep(min(shortest+waited/8, longest)) // A long wait must not keep a core busy.
	}
}

// Process is a program that a test has started. It is killed when the test ends.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}

	mu      sync.Mutex
	output  bytes.Buffer
	printed chan struct{} // closed and replaced when the output grows
}

// Spawn starts a command, and gathers what it prints.
func Spawn(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{}), printed: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = p, p, time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait reports the status.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Stop(syscall.SIGKILL)
		if out := p.Output(); strings.Contains(out, "DATA RACE") || strings.Contains(out, "\ngoroutine ") {
			t.Errorf("%s crashed or raced:\n%s", cmd.Path, out)
		}
	})
	return p
}

func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.printed)
	p.printed = make(chan struct{})
	return p.output.Write(b)
}

// Output returns what the process has printed so far.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end, and returns its exit code: -1 after a signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.failHung("has not ended")
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop is Signal and Wait.
func (p *Process) Stop(signal syscall.Signal) int {
	p.t.Helper()
	p.Signal(signal)
	return p.Wait()
}

// WaitFor waits until the process has printed the text.
func (p *Process) WaitFor(text string) {
	p.t.Helper()
	timeout := time.After(Patience)
	for ended := false; ; {
		p.mu.Lock()
		found, printed := bytes.Contains(p.output.Bytes(), []byte(text)), p.printed
		p.mu.Unlock()
		if found {
			return
		}
		if ended {
			p.t.Fatalf("%s ended without printing %q:\n%s", p.cmd.Path, text, p.Output())
		}
		select {
		case <-printed:
		case <-p.exited:
			ended = true
		case <-timeout:
			p.failHung("has not printed " + strconv.Quote(text))
		}
	}
}

// failHung fails the test with the stacks of the process, which show whether it has hung
// or has nothing to do.
func (p *Process) failHung(what string) {
	p.t.Helper()
	p.Signal(syscall.SIGQUIT)
	select {
	case <-p.exited:
	case <-time.After(Patience):
	}
	p.t.Fatalf("after %s, %s %s:\n%s", Patience, p.cmd.Path, what, p.Output())
}

// WaitIdle waits until all threads of the process are asleep, with none woken between two
// looks. It has then acted on every signal that it was sent. Without /proc it returns at once.
func (p *Process) WaitIdle() {
	p.t.Helper()
	var last string
	Eventually(p.t, "the process is idle", func() bool {
		threads, _ := filepath.Glob("/proc/" + strconv.Itoa(p.PID()) + "/task/*/status")
		var switches string
		for _, path := range threads {
			status, _ := os.ReadFile(path)
			if !bytes.Contains(status, []byte("State:\tS")) {
				return p.Exited()
			}
			_, counts, _ := bytes.Cut(status, []byte("voluntary_ctxt_switches"))
			switches += string(counts)
		}
		idle := switches == last
		last = switches
		return idle
	})
}

// Node is a port and a cache file, on which servers run one after another.
type Node struct {
	t    testing.TB
	Port int
	File string
	Args []string // for every server
	Env  []string
}

// NewNode picks a port and a file. Servers take their event loop from
// WARMCACHED_EVENT_LOOP, unless args name one.
func NewNode(t testing.TB, args ...string) *Node {
	return &Node{t: t, Port: FreePort(t), File: filepath.Join(Dir(t), "cache"), Args: args}
}

// Addr returns the node's address.
func (n *Node) Addr() string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(n.Port)) }

// Command returns the command line of a server.
func (n *Node) Command(args ...string) *exec.Cmd {
	n.t.Helper()
	args = append(append([]string{"-p", strconv.Itoa(n.Port), "-e", n.File}, n.Args...), args...)
	cmd := exec.Command(Program(n.t, "warmcached"), args...)
	cmd.Env = append(os.Environ(), n.Env...)
	return cmd
}

// Spawn starts a server, and does not wait for it.
func (n *Node) Spawn(args ...string) *Process { return Spawn(n.t, n.Command(args...)) }

// Start starts a server, and waits until it serves.
func (n *Node) Start(args ...string) *Process {
	n.t.Helper()
	p := n.Spawn(args...)
	p.WaitFor("listening")
	return p
}

// For returns the same node, with servers and clients that belong to another test.
func (n *Node) For(t testing.TB) *Node {
	other := *n
	other.t = t
	return &other
}
