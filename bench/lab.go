package main

import (
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
)

type subjectFlags struct {
	Server    string   `default:"bin/warmcached" help:"The server to measure."`
	ServerArg []string `sep:"none" placeholder:"ARG" help:"An extra argument for that server, as in --server-arg=--event-loop=epoll. Repeatable."`
	Peer      []string `sep:"none" default:"memcached" help:"A memcached, Pogocache or warmcached to compare with. Repeatable."`
	NoPeers   bool     `help:"Measure the server alone."`
	Dir       string   `default:"/dev/shm" help:"Cache files go in a private folder under this one."`
}

// lab is what every verb works with.
type lab struct {
	subjects []*subject.Subject // the server, then the peers
	cpus     subject.CPUs
	dir      string
	out      io.Writer
}

// baseline is the first peer's place among the subjects, if there is a peer.
const baseline = 1

func openLab(flags subjectFlags, out io.Writer) (*lab, error) {
	cpus, err := subject.FindCPUs()
	if err != nil {
		return nil, err
	}
	l := &lab{cpus: cpus, out: out}
	if err := l.enrol(flags.Server, flags.ServerArg); err != nil {
		return nil, fmt.Errorf("--server: %w: run make build, or name another binary", err)
	}
	if flags.NoPeers {
		flags.Peer = nil
	}
	for _, path := range flags.Peer {
		if err := l.enrol(path, nil); err != nil {
			return nil, fmt.Errorf("--peer: %w: install it, name another binary, or pass --no-peers", err)
		}
	}
	if l.dir, err = os.MkdirTemp(flags.Dir, "warmcached-bench-"); err != nil {
		return nil, fmt.Errorf("--dir: %w: name a folder that you can write to", err)
	}
	l.closeOnSignal()
	return l, nil
}

func (l *lab) enrol(path string, args []string) error {
	s, err := subject.Detect(path)
	if err != nil {
		return err
	}
	s.Args = args
	if slices.ContainsFunc(l.subjects, func(other *subject.Subject) bool { return other.Name == s.Name }) {
		s.Name += fmt.Sprintf(" (peer %d)", len(l.subjects))
	}
	log.Printf("%s: %s", s.Name, strings.Join(append([]string{path}, args...), " "))
	l.subjects = append(l.subjects, s)
	return nil
}

func (l *lab) close() { os.RemoveAll(l.dir) }

// closeOnSignal keeps an interrupted run from leaving gigabytes on tmpfs. The
// kernel kills the servers when this process exits.
func (l *lab) closeOnSignal() {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	go func() {
		<-signals
		l.close()
		os.Exit(1)
	}()
}

// exclude leaves out the peers of a kind that cannot take part.
func (l *lab) exclude(kind subject.Kind, reason string) error {
	if server := l.subjects[0]; server.Kind == kind {
		return fmt.Errorf("%s %s: name another --server", server.Name, reason)
	}
	l.subjects = slices.DeleteFunc(l.subjects, func(s *subject.Subject) bool {
		if s.Kind == kind {
			log.Printf("skipping %s, which %s", s.Name, reason)
		}
		return s.Kind == kind
	})
	return nil
}

// together runs f while every subject is up, with an empty cache. Those with one worker are pinned.
func (l *lab) together(config subject.Config, f func([]*subject.Server) error) error {
	config.Pinned = config.Threads <= 1
	servers := make([]*subject.Server, len(l.subjects))
	for i, s := range l.subjects {
		server, err := s.Start(l.dir, l.cpus, config)
		if err != nil {
			return err
		}
		defer server.Close()
		servers[i] = server
	}
	return f(servers)
}

// alone runs f on the server with an empty cache, for a feature that the peers lack.
func (l *lab) alone(config subject.Config, f func(*subject.Server) error) error {
	server := l.subjects[0]
	if server.Kind != subject.Warmcached {
		return fmt.Errorf("%s lacks what this verb measures: name a warmcached with --server", server.Name)
	}
	s, err := server.Start(l.dir, l.cpus, config)
	if err != nil {
		return err
	}
	defer s.Close()
	return f(s)
}

// inTurn starts each subject alone with an empty cache, and collects what f finds.
func inTurn[T finding](l *lab, config subject.Config, f func(*subject.Server) (T, error)) ([]T, error) {
	found := make([]T, len(l.subjects))
	for i, s := range l.subjects {
		server, err := s.Start(l.dir, l.cpus, config)
		if err != nil {
			return nil, err
		}
		found[i], err = f(server)
		server.Close()
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// finding is what a verb learns from one server.
type finding interface {
	memoryUse | footprint | []startTimes | []recoveries | []pause
}

// toBaseline divides a subject's figure by the first peer's. With no peer it is NaN.
func (l *lab) toBaseline(i int, figure func(i int) float64) float64 {
	if len(l.subjects) <= baseline {
		return math.NaN()
	}
	return figure(i) / figure(baseline)
}

// print writes a table under a line that says what it shows.
func (l *lab) print(caption string, t *report.Table) {
	fmt.Fprintf(l.out, "\n%s\n\n%s", caption, t)
}
