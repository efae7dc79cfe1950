package server

import (
	"bytes"
	"context"
	"errors"
	"strconv"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/protocol"
)

// maxPrefixDeletions is how many delete_prefix commands may be running or waiting for their turn.
const maxPrefixDeletions = 64

// prefixDeleter runs delete_prefix. The store takes one at a time, and the others wait.
type prefixDeleter struct {
	store    *store.Store
	disabled bool // by -F
	counts   *counts

	ctx     context.Context // ends when the server stops
	stop    context.CancelFunc
	running atomic.Int64
}

func (d *prefixDeleter) start() { d.ctx, d.stop = context.WithCancel(context.Background()) }

// command starts a task and returns "", or returns the error line.
func (d *prefixDeleter) command(s *session, r *protocol.Request, head int) string {
	prefix, rest := protocol.NextWord(r.Args)
	limit := int64(maxPrefixDeletions)
	// A client that asks for no answer would never learn of a refusal, so each connection has a place.
	if r.Has(protocol.Quiet) && !s.isDatagram() {
		limit += int64(s.worker.server.Config.MaxConns)
	}
	switch {
	case d.disabled:
		return "CLIENT_ERROR delete_prefix not allowed"
	case len(prefix) == 0 || len(prefix) > protocol.MaxKeyLength || len(rest) > 0:
		return "CLIENT_ERROR bad command line format.  Usage: delete_prefix <prefix> [noreply]"
	case d.running.Add(1) > limit:
		d.running.Add(-1)
		d.counts.add(prefixRefusals, 1)
		return "SERVER_ERROR too many delete_prefix commands are waiting: try again"
	}
	ctx, prefix := d.ctx, bytes.Clone(prefix)
	startTask(s, r, head, func(r *protocol.Request) []byte {
		defer d.running.Add(-1)
		return r.AppendLine(nil, d.run(ctx, prefix))
	})
	return ""
}

func (d *prefixDeleter) run(ctx context.Context, prefix []byte) (line string) {
	deleted, err := d.store.DeletePrefix(ctx, prefix)
	d.counts.add(prefixDeletedItems, uint64(deleted))
	switch {
	case errors.Is(err, persist.ErrRefused):
		d.counts.add(diskRefusals, 1)
		return diskRefusal
	case err != nil: // Only a UDP client gets this. A connection's command is left to the next server.
		return "SERVER_ERROR the server is stopping or handing over"
	}
	d.counts.add(prefixDeletions, 1)
	return "DELETED " + strconv.Itoa(deleted)
}
