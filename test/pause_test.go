package test

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// BenchmarkTakeoverPause reports the longest wait of a request during a takeover:
// the worst over all takeovers, and the median. Run it with -benchtime 20x.
func BenchmarkTakeoverPause(b *testing.B) {
	for _, size := range []int{64, 4096} {
		b.Run(fmt.Sprint("m=", size), func(b *testing.B) {
			node := harness.NewNode(b, "-m", fmt.Sprint(size), "-c", "2000")
			server := node.Start()
			items{"large", size * 3 / 4 * 10, 100_000}.store(node.Dial())
			items{"small", 20_000, 100}.store(node.Dial())
			stopCleanly(b, server)
			for _, connections := range []int{10, 1000} {
				b.Run(fmt.Sprint("connections=", connections), func(b *testing.B) { measurePauses(b, node.For(b), connections) })
			}
		})
	}
}

func measurePauses(b *testing.B, node *harness.Node, connections int) {
	const askers = 10
	server := node.Start()
	var running sync.WaitGroup
	var done atomic.Bool
	var longest [askers]atomic.Int64
	defer running.Wait()
	defer done.Store(true)
	for id := range askers {
		conns := make([]*wire, connections/askers)
		for i := range conns {
			var err error
			conns[i], err = connect(node.Addr(), i)
			must(b, err)
			b.Cleanup(func() { _ = conns[i].Close() })
		}
		running.Go(func() {
			for i := 0; !done.Load(); i++ {
				began := time.Now()
				if _, err := conns[i%len(conns)].run(command{set, fmt.Sprint("key", i%1000), "value"}); err != nil {
					b.Error(err)
					return
				}
				longest[id].Store(max(longest[id].Load(), int64(time.Since(began))))
				time.Sleep(time.Millisecond)
			}
		})
	}
	takeLongest := func() (wait time.Duration) {
		time.Sleep(100 * time.Millisecond) // For the requests that are still waiting.
		for id := range longest {
			wait = max(wait, time.Duration(longest[id].Swap(0)))
		}
		return wait
	}
	var pauses []time.Duration
	for takeLongest(); b.Loop(); {
		server = takeOver(b, node, server)
		pauses = append(pauses, takeLongest())
	}
	slices.Sort(pauses)
	b.ReportMetric(pauses[len(pauses)-1].Seconds()*1000, "worst-ms")
	b.ReportMetric(pauses[len(pauses)/2].Seconds()*1000, "median-ms")
}
