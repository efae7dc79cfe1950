package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
)

type handshakesVerb struct {
	Clients count `default:"900" help:"TLS clients that connect at once. Each server's -c must allow them."`
	Rounds  count `default:"9" help:"Alternating rounds, after one that warms up."`
}

const (
	probeInterval = time.Millisecond
	burstTimeout  = time.Minute
)

// bursts is what one server's rounds measured.
type bursts struct{ median, p99, longest, length []time.Duration }

func (v *handshakesVerb) Run(l *lab) error {
	if err := errors.Join(l.exclude(subject.Pogocache, "is not run with TLS"), l.cpus.PinLoad()); err != nil {
		return err
	}
	table := report.NewTable(1, "server", "p50", "p99", "longest", "range", "burst lasts")
	err := l.together(subject.Config{Megabytes: 64, TLS: true, RSA: true}, func(servers []*subject.Server) error {
		found := make([]bursts, len(servers))
		for round := range int(v.Rounds) + 1 {
			for i, s := range servers {
				if round == 1 {
					found[i] = bursts{}
				}
				if err := s.Explain(v.burst(s, &found[i])); err != nil {
					return err
				}
			}
		}
		for i, f := range found {
			median := func(samples []time.Duration) string { return report.Duration(report.Median(samples)) }
			table.Add(servers[i].Name, median(f.median), median(f.p99), median(f.longest), report.Range(f.longest, report.Duration), median(f.length))
		}
		return nil
	})
	if err == nil {
		l.print(fmt.Sprintf("Waits of an established client while %d TLS clients connect at once, with an RSA-2048 key and one core: medians of %d rounds. "+
			"A wait counts from when its request was due.", v.Clients, v.Rounds), table)
	}
	return err
}

// burst has the clients all send one recorded ClientHello, so that they cost the load's core
// nothing. It lasts until the server has answered each, which is where it signs.
func (v *handshakesVerb) burst(s *subject.Server, into *bursts) error {
	hello, err := recordHello(s.Client)
	if err != nil {
		return err
	}
	established, err := dialLoopback(s.Port)
	if err != nil {
		return err
	}
	defer established.Close()
	crowd := make([]net.Conn, v.Clients)
	for i := range crowd {
		if crowd[i], err = dialLoopback(s.SecurePort); err != nil {
			return err
		}
		defer crowd[i].Close()
	}
	began, ended := time.Now(), make(chan error, 1)
	go func() { ended <- greet(crowd, hello) }()
	waits, err := probeUntil(established, ended)
	if err != nil {
		return err
	}
	into.length = append(into.length, time.Since(began))
	slices.Sort(waits)
	into.median, into.p99 = append(into.median, waits[len(waits)/2]), append(into.p99, waits[len(waits)*99/100])
	into.longest = append(into.longest, waits[len(waits)-1])
	return awaitIdle(crowd)
}

func dialLoopback(port int) (net.Conn, error) {
	conn, err := net.Dial("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	if err != nil {
		return nil, err
	}
	return conn, conn.SetDeadline(time.Now().Add(burstTimeout))
}

// recordHello returns the first bytes that a client sends. It offers X25519, which every server has.
func recordHello(config *tls.Config) ([]byte, error) {
	config = config.Clone()
	config.CurvePreferences = []tls.CurveID{tls.X25519}
	client, server := net.Pipe()
	defer server.Close()
	go tls.Client(client, config).Handshake() //nolint:errcheck // It fails once the pipe is closed.
	hello := make([]byte, 16<<10)
	n, err := server.Read(hello)
	return hello[:n], err
}

func greet(crowd []net.Conn, hello []byte) error {
	const handshakeRecord = 22
	for _, conn := range crowd {
		if _, err := conn.Write(hello); err != nil {
			return err
		}
	}
	var first [1]byte
	for _, conn := range crowd {
		if _, err := io.ReadFull(conn, first[:]); err != nil || first[0] != handshakeRecord {
			return errors.Join(errors.New("a handshake was refused: is -c above --clients?"), err)
		}
	}
	return nil
}

// probeUntil sends a request about every probeInterval. Those that fell due while an answer was
// late count as waiting for that answer.
func probeUntil(conn net.Conn, ended <-chan error) (waits []time.Duration, err error) {
	for answer := make([]byte, len("MN\r\n")); ; time.Sleep(probeInterval) {
		sent := time.Now()
		if _, err := io.WriteString(conn, "mn\r\n"); err != nil {
			return nil, err
		}
		if _, err := io.ReadFull(conn, answer); err != nil {
			return nil, err
		}
		for wait := time.Since(sent); wait > 0; wait -= probeInterval {
			waits = append(waits, wait)
		}
		select {
		case err := <-ended:
			return waits, err
		default:
		}
	}
}

// awaitIdle returns once the server has closed the crowd's connections, so that the next round starts clean.
func awaitIdle(crowd []net.Conn) error {
	for _, conn := range crowd {
		if err := conn.(*net.TCPConn).CloseWrite(); err != nil {
			return err
		}
	}
	for _, conn := range crowd {
		_, _ = io.Copy(io.Discard, conn) // A reset is as good as the end.
	}
	return nil
}
