package main

import (
	"fmt"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

type lruVerb struct {
	reading
	limit
	Shard *mmapstore.ShardID `placeholder:"N" help:"Only this shard's queues."`
	Class *slabs.ClassID     `placeholder:"N" help:"Only this slab class's queues."`
	Queue string             `enum:"small,main," default:"" placeholder:"small|main" help:"Only the queues of new items, or of proven ones."`
}

func (v *lruVerb) Run(c *console) error {
	return v.readFile(c, func(f *inspect.File) error {
		items, err := f.Queued(inspect.QueueFilter{Shard: v.Shard, Class: v.Class, Queue: v.Queue})
		if err != nil {
			return err
		}
		const columns = "%-5v %-5v %-5v %-11v %-4v %-6v %-7v %v\n"
		if !v.JSON {
			fmt.Fprintf(c.out, columns, "SHARD", "CLASS", "QUEUE", "OFFSET", "HITS", "IDLE", "TTL", "KEY")
		}
		return v.list(c, items, func(inspect.Entry) bool { return true }, func(it inspect.Entry) error {
			m := it.Meta()
			if v.JSON {
				return c.json.Encode(m)
			}
			_, err := fmt.Fprintf(c.out, columns, m.Shard, m.Class, m.Queue, m.Offset, m.Hits, m.IdleSeconds, exactTTL(m.Summary), m.Key)
			return err
		})
	})
}
