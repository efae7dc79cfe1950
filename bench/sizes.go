package main

import (
	"fmt"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

// memcachedOverhead is what memcached adds to a value: a header of 59 bytes, and our key of 20.
const memcachedOverhead = 59 + 20

// bestSizesForMemcached returns each value size that exactly fills one of memcached's default
// chunks, and the longest value. At any other size it holds no more items than at the next of these.
func bestSizesForMemcached() (sizes []int) {
	const smallest, largest = 96, 512 << 10
	for chunk := smallest; chunk*5/4 < largest; chunk = (chunk*5/4 + 7) &^ 7 {
		sizes = append(sizes, chunk-memcachedOverhead)
	}
	return append(sizes, largest-memcachedOverhead, longestValue)
}

func itemsBySize(l *lab) error {
	table := report.NewTable(2, "value bytes", "server", "items", "resident MB", "ratio of items/MB")
	for _, size := range bestSizesForMemcached() {
		items := load.Items{Count: missesMegabytes << 20 / (size + memcachedOverhead/2) * 5 / 4, Sizes: wire.Fixed(size)}
		found, err := inTurn(l, subject.Config{Megabytes: missesMegabytes},
			func(s *subject.Server) (memoryUse, error) { return overfill(s, items) })
		if err != nil {
			return err
		}
		perMB := func(i int) float64 { return found[i].figure / found[i].residentMB }
		for i, s := range l.subjects {
			table.Add(report.Count(size), s.Name, report.Count(found[i].figure),
				fmt.Sprintf("%.1f", found[i].residentMB), report.Ratio(l.toBaseline(i, perMB)))
		}
	}
	l.print(fmt.Sprintf("Items that read back from an overfilled -m %d, at the value sizes that suit memcached best.", missesMegabytes), table)
	return nil
}
