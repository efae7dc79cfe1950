package persist

import (
	"context"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk/flash"
)

// inside fits the limits to a folder that shares a store's slots with the values on flash.
func (l limits) inside(store *flash.Store) limits {
	size := store.Capacity()
	l.journalBytes = min(l.journalBytes, max(size/64, store.SegmentLen()))
	l.roomBytes = max(size-size/32-l.journalBytes-3*store.SegmentLen(), 1) // Less padding, and slots that are part full.
	l.itemBytes, l.slackBytes = min(l.itemBytes, l.roomBytes), min(l.slackBytes, l.roomBytes/8)
	return l
}

// syncFlash must precede the commit of items that may point to flash.
// A flash disk that fails costs only its own values.
func (c *checkpointer) syncFlash() {
	if c.flash != nil {
		c.flash.Sync()
	}
}

// exportAll writes a base. The items on flash come first and are committed by themselves:
// they are quick to write, and stand for most of the cache.
func (c *checkpointer) exportAll(ctx context.Context, cut cut, mode mode) error {
	if c.flash == nil {
		return c.exportShards(ctx, cut, mode, nil)
	}
	room := c.limits.roomBytes
	if mode == background { // Its generations and the next base need room too, and so does the log.
		room /= 4
	}
	var used atomic.Int64
	fits := func(it *transfer.Item, value [][]byte) bool {
		const header = 32
		size := header + len(it.Key)
		for _, piece := range value {
			size += len(piece)
		}
		return c.limits.roomBytes == 0 || used.Add(int64(size)) <= room
	}
	err := c.exportShards(ctx, cut, mode, func(it *transfer.Item, value [][]byte) bool { return it.OnFlash() && fits(it, value) })
	if err == nil {
		err = c.commitPart(cut, mode)
	}
	if err != nil {
		return err
	}
	return c.exportShards(ctx, cut, mode, func(it *transfer.Item, value [][]byte) bool { return !it.OnFlash() && fits(it, value) })
}
