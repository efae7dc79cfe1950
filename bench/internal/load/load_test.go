package load

import (
	"bufio"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

var tenItems = Items{First: 100, Count: 10, Sizes: wire.Fixed(8)}

// serve gives the same answer to every line of one connection, after a stall.
// With no answer it hangs up.
func serve(t *testing.T, stall time.Duration, answer string) Run {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		for lines := bufio.NewScanner(conn); lines.Scan() && answer != ""; stall = 0 {
			time.Sleep(stall)
			if _, err := io.WriteString(conn, answer); err != nil {
				return
			}
		}
	}()
	return Run{Port: listener.Addr().(*net.TCPAddr).Port, Protocol: wire.Text}
}

func TestRunEndsWithItsSource(t *testing.T) {
	batches := 0
	r, err := serve(t, 0, "END\r\n").One(Stream{
		Conns: 1, Source: tenItems.Read(1, 3), Observe: func(*wire.Batch, time.Time) { batches++ },
	})
	if err != nil || r.Missed != 10 || r.Served != 0 || batches != 4 {
		t.Errorf("%d batches, error %v", batches, err)
	}
}

func TestMeteredCountsOnlyTheStream(t *testing.T) {
	reading := time.Hour
	stream := Stream{Conns: 1, Source: tenItems.Read(1, 5), Observe: func(*wire.Batch, time.Time) { reading++ }}
	r, moved, err := serve(t, 0, "END\r\n").Metered(stream, func() (time.Duration, error) { return reading, nil })
	if err != nil || r.Missed != 10 || moved != 2 {
		t.Errorf("the meter moved by %d, error %v", moved, err)
	}
}

func TestRunFailsWithItsServer(t *testing.T) {
	if _, err := serve(t, 0, "ERROR\r\n").One(Stream{Conns: 1, Source: tenItems.Read(1, 1)}); !errors.Is(err, wire.ErrWrongAnswer) {
		t.Errorf("wrong answer: got %v", err)
	}
	if _, err := serve(t, 0, "").One(Stream{Conns: 1, Source: tenItems.Read(1, 1)}); err == nil {
		t.Error("a hang-up went unnoticed")
	}
}

func TestOpenLoopChargesAStallToEveryRequestDueInIt(t *testing.T) {
	const stall = 50 * time.Millisecond
	run := serve(t, stall, "END\r\n")
	run.Spin, run.Duration = true, 10*time.Millisecond
	r, err := run.One(Stream{Conns: 1, Source: Mix{Items: tenItems, PerBatch: 1}.Source(0), Interval: time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	if shortest := r.Waits.Quantile(0.01); r.Missed != 10 || shortest < stall-run.Duration {
		t.Errorf("%d requests, the quickest in %v", r.Missed, shortest)
	}
}

func TestReadSpreadsOverTheItems(t *testing.T) {
	var b wire.Batch
	tenItems.Read(4, 100)(&b)
	if len(b.Ops) != 2 || b.Ops[0].ID != 102 || b.Ops[1].ID != 106 || !b.Multi {
		t.Errorf("got %v", b.Ops)
	}
}

func TestMixIsUniformAndSetsItsShare(t *testing.T) {
	var b wire.Batch
	Mix{Items: tenItems, PerBatch: 100_000, SetPercent: 10}.Source(1)(&b)
	var gets, sets [10]int
	for _, op := range b.Ops {
		if op.Set {
			sets[op.ID-tenItems.First]++
		} else {
			gets[op.ID-tenItems.First]++
		}
	}
	for i := range gets {
		if gets[i] < 8_700 || gets[i] > 9_300 || sets[i] < 900 || sets[i] > 1_100 {
			t.Errorf("item %d: %d gets and %d sets", i, gets[i], sets[i])
		}
	}
}

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	waits := make([]time.Duration, 1024)
	var halves [2]Histogram
	for i := range waits {
		waits[i] = time.Duration(random.Int64N(1 << random.IntN(45)))
		halves[i%2].Add(waits[i])
	}
	h := &halves[0]
	h.Merge(&halves[1])
	slices.Sort(waits)
	for i, want := range waits {
		if got := h.Quantile(float64(i+1) / float64(len(waits))); got < want || got > want+want/100 {
			t.Errorf("rank %d: got %v, want %v", i, got, want)
		}
	}
	if h.Max() != slices.Max(waits) {
		t.Errorf("max is %v, want %v", h.Max(), slices.Max(waits))
	}
}
