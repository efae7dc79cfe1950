package subject

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

const (
	loopback = "127.0.0.1"
	// patience bounds a start or a stop, in which a peer may load or save gigabytes.
	patience = 3 * time.Minute
	// listenPoll is far below the few milliseconds of the quickest start.
	listenPoll = 50 * time.Microsecond
)

// Config is how to run a server.
type Config struct {
	Megabytes int
	// Threads is the number of workers. Zero means one.
	Threads int
	// Restartable gives a peer a file too. warmcached always has one.
	Restartable bool
	// Pinned confines the server to the CPU that the load does not use.
	Pinned bool
	// TLS adds a port that speaks it.
	TLS bool
	// RSA gives it a key of 2048 bits, which signs far more slowly than the usual P-256 one.
	RSA bool
	// ValueBytes is the length of the floor's values.
	ValueBytes int
}

// Server is a subject with a port and a folder of its own, across restarts.
type Server struct {
	*Subject
	Config
	Port int
	// With TLS: its port, and the settings of a client.
	SecurePort int
	Client     *tls.Config
	// Started is the moment just before the latest exec.
	Started time.Time

	cpus    CPUs
	dir     string
	process *os.Process
	state   *os.ProcessState // valid once exited is closed
	exited  chan struct{}
}

// Start runs the subject in a new private folder under dir, and returns once it answers.
func (s *Subject) Start(dir string, cpus CPUs, c Config) (*Server, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	if dir, err = os.MkdirTemp(dir, string(s.Kind)); err != nil {
		return nil, err
	}
	server := &Server{Subject: s, Config: c, Port: port, cpus: cpus, dir: dir}
	if c.TLS {
		err = server.prepareTLS()
	}
	if err == nil {
		err = server.Resume()
	}
	if err != nil {
		server.Close()
		return nil, err
	}
	return server, nil
}

func (s *Server) prepareTLS() (err error) {
	if s.SecurePort, err = freePort(); err == nil {
		s.Client, err = writeCertificate(s.certificateFile(), s.RSA)
	}
	return err
}

func (s *Server) certificateFile() string { return filepath.Join(s.dir, "certificate.pem") }

func (s *Server) arguments() []string {
	flags := s.flags(s.Port, s.File(), s.Config)
	if !s.TLS {
		return flags
	}
	if s.Kind == Floor {
		return append(flags, "--tls-port", strconv.Itoa(s.SecurePort), "--certificate", s.certificateFile())
	}
	return append(flags, "-l", net.JoinHostPort(loopback, strconv.Itoa(s.SecurePort)),
		"-Z", "-o", "ssl_chain_cert="+s.certificateFile()+",ssl_key="+s.certificateFile())
}

func freePort() (int, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.ParseIP(loopback)})
	if err != nil {
		return 0, err
	}
	return listener.Addr().(*net.TCPAddr).Port, listener.Close()
}

// File is the path of the server's cache file.
func (s *Server) File() string { return filepath.Join(s.dir, "cache") }

func (s *Server) logFile() string { return filepath.Join(s.dir, "log") }

func (s *Server) address() string { return net.JoinHostPort(loopback, strconv.Itoa(s.Port)) }

// Resume starts a stopped server, and returns once it answers.
func (s *Server) Resume() error {
	log, err := os.Create(s.logFile())
	if err != nil {
		return err
	}
	defer log.Close()
	if s.process != nil {
		time.Sleep(s.downtime())
	}
	cmd := exec.Command(s.Path, s.arguments()...)
	cmd.Stdout, cmd.Stderr = log, log
	if s.Started, err = s.cpus.start(cmd, s.Pinned); err != nil {
		return fmt.Errorf("start %s: %w", s.Name, err)
	}
	s.process, s.exited = cmd.Process, make(chan struct{})
	go func() {
		_ = cmd.Wait() // its error only repeats the state
		s.state = cmd.ProcessState
		close(s.exited)
	}()
	return s.Explain(s.awaitAnswer())
}

// awaitAnswer wants an answer, not just a connection: the kernel may keep a
// killed server's listener open for a moment.
func (s *Server) awaitAnswer() error {
	for !s.hasExited() {
		err := s.ask("version", func(string) bool { return true })
		if err == nil {
			return nil
		}
		if time.Since(s.Started) > patience {
			return fmt.Errorf("not serving after %v: %w", patience, err)
		}
		nap(listenPoll)
	}
	return errors.New("it exited before it served")
}

// ask sends a command on a new connection, and reads lines until one is the last.
func (s *Server) ask(command string, isLast func(line string) bool) error {
	conn, err := net.Dial("tcp", s.address())
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	if _, err := conn.Write([]byte(command + "\r\n")); err != nil {
		return err
	}
	for lines := bufio.NewReader(conn); ; {
		line, err := lines.ReadString('\n')
		if err != nil || isLast(strings.TrimSpace(line)) {
			return err
		}
	}
}

// Stat returns one of the server's counters.
func (s *Server) Stat(name string) (int, error) {
	var value string
	err := s.ask("stats", func(line string) bool {
		if rest, ok := strings.CutPrefix(line, "STAT "+name+" "); ok {
			value = rest
		}
		return !strings.HasPrefix(line, "STAT ")
	})
	if err != nil {
		return 0, err
	}
	n, err := strconv.Atoi(value)
	if err != nil {
		return 0, fmt.Errorf("its stats have no number named %q", name)
	}
	return n, nil
}

// DeletePrefix sends delete_prefix, and returns the count in its answer.
func (s *Server) DeletePrefix(prefix string) (deleted int, err error) {
	var answer string
	err = s.ask("delete_prefix "+prefix, func(line string) bool {
		answer = line
		return true
	})
	if _, scanErr := fmt.Sscanf(answer, "DELETED %d", &deleted); err == nil && scanErr != nil {
		err = fmt.Errorf("it answered delete_prefix with %q", answer)
	}
	return deleted, s.Explain(err)
}

// Crawl starts a search for expired items, unless one is under way. Pogocache has none.
func (s *Server) Crawl() error {
	if s.Kind == Pogocache {
		return nil
	}
	var answer string
	err := s.ask("lru_crawler crawl all", func(line string) bool {
		answer = line
		return true
	})
	if err == nil && answer != "OK" && !strings.HasPrefix(answer, "BUSY") {
		err = fmt.Errorf("it answered a crawl with %q", answer)
	}
	return s.Explain(err)
}

// AwaitRecovery waits until warmcached has finished its background pass. A peer has none.
func (s *Server) AwaitRecovery() error {
	for deadline := time.Now().Add(patience); s.Kind == Warmcached; time.Sleep(500 * time.Millisecond) {
		done, err := s.Stat("recovery_shards_done")
		all, allErr := s.Stat("shards")
		if err := errors.Join(err, allErr); err != nil || done == all {
			return s.Explain(err)
		}
		if time.Now().After(deadline) {
			return s.Explain(fmt.Errorf("still recovering after %v", patience))
		}
	}
	return nil
}

func (s *Server) hasExited() bool {
	select {
	case <-s.exited:
		return true
	default:
		return false
	}
}

// Stop signals the server and waits until it has exited.
func (s *Server) Stop(signal syscall.Signal) error {
	if err := s.process.Signal(signal); err != nil {
		return s.Explain(err)
	}
	select {
	case <-s.exited:
		return nil
	case <-time.After(patience):
		return s.Explain(fmt.Errorf("still running %v after the signal to stop", patience))
	}
}

// Suspend keeps the server off the CPU until Continue.
func (s *Server) Suspend() error { return s.Explain(s.process.Signal(unix.SIGSTOP)) }

// Continue undoes Suspend.
func (s *Server) Continue() error { return s.Explain(s.process.Signal(unix.SIGCONT)) }

// Restart stops the server with the signal and starts it again.
func (s *Server) Restart(signal syscall.Signal) error {
	if err := s.Stop(signal); err != nil {
		return err
	}
	return s.Resume()
}

// Close ends the server and removes its folder.
func (s *Server) Close() {
	if s.process != nil {
		// A clean exit lets a build that is profiling itself write the profile.
		if s.Kind == Warmcached && s.process.Signal(s.CleanStop()) == nil {
			select {
			case <-s.exited:
			case <-time.After(2 * time.Second):
			}
		}
		_ = s.process.Kill() // fails only if it has exited already
		<-s.exited
	}
	os.RemoveAll(s.dir)
}

// Explain adds the server's name, fate and output to an error, if there is one.
func (s *Server) Explain(err error) error {
	if err == nil {
		return nil
	}
	err = fmt.Errorf("%s: %w", s.Name, err)
	if s.hasExited() {
		err = fmt.Errorf("%w (%v)", err, s.state)
	}
	const shownBytes = 4 << 10
	if log, _ := os.ReadFile(s.logFile()); len(log) > 0 {
		err = fmt.Errorf("%w; its output:\n%s", err, bytes.TrimSpace(log[:min(len(log), shownBytes)]))
	}
	return err
}
