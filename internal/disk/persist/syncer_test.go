package persist_test

import (
	"context"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/disk/persist"
)

func TestOnlyAFullGroupIsSyncedBeforeTheIntervalEnds(t *testing.T) {
	r := newRig(t, byHand)
	r.limits.SyncInterval = time.Hour
	r.start()
	r.fill("key", 3*persist.FullGroup)
	r.checkpoint()
	gate, next := r.store.Gate(), 0
	change := func(keys int) (ticket persist.Ticket) {
		for range keys {
			ticket, next = r.run(deleting(numbered("key", next))), next+1
		}
		return ticket
	}
	synced := func(ticket persist.Ticket, patience time.Duration) bool {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		gate.Notify(ticket, cancel)
		<-ctx.Done()
		return gate.Check(ticket) == persist.Send
	}
	for range 2 {
		first := change(1)
		change(persist.FullGroup)
		if !synced(first, 10*time.Second) {
			t.Fatal("a full group was not synced")
		}
	}
	for range 5 { // One may fill its group, and one may join a sync that is just starting.
		if !synced(change(1), 20*time.Millisecond) {
			return
		}
	}
	t.Error("groups that are not full were synced early")
}
