package shard_test

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

const mb = enginetest.MB

// withKey returns an engine of one shard, with room for a second, that has one item.
func withKey(t *testing.T) *enginetest.Engine {
	e := enginetest.New(t, 2*mb)
	e.Set("key", []byte("value"))
	return e
}

func peek(e *enginetest.Engine) (shard.Snapshot, slabs.Item, bool) {
	return e.Shards.Peek(enginetest.Hash("key"), []byte("key"))
}

func TestSnapshotHoldsUntilTheShardChanges(t *testing.T) {
	e := withKey(t)
	snapshot, it, ok := peek(e)
	if !ok || !shard.Present(it) || !e.Shards.Valid(snapshot) || !snapshot.RecordHit(it, 1) || !e.Shards.Valid(snapshot) {
		t.Fatal("a read that nothing overlaps needs the lock")
	}
	e.With("key", func(*shard.Shard, slabs.Item) {
		if _, _, ok := peek(e); ok || e.Shards.Valid(snapshot) {
			t.Errorf("during a change: a new read passes %t, an earlier one %t", ok, e.Shards.Valid(snapshot))
		}
	})
	if e.Shards.Valid(snapshot) {
		t.Error("a read passes though a whole change overlapped it")
	}
}

func TestLateHitLeavesAFreedChunkAlone(t *testing.T) {
	e := withKey(t)
	snapshot, it, _ := peek(e)
	e.Delete("key")
	if snapshot.RecordHit(it, 1) || it.Flags().Hits() != 0 {
		t.Errorf("the free chunk has %v", it.Flags())
	}
}

// A reader can load the routes before a split and the version after it. To that reader
// the routes change and the version does not.
func TestSnapshotEndsWithTheRoutes(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	snapshot, _, _ := peek(e)
	e.Shards.CommitSplit(e.Shards.NewChild())
	if e.Shards.Valid(snapshot) {
		t.Error("a miss in the shard that had the key before passes")
	}
}

func TestShardIsNotReadWithoutTheLockUntilItIsOpened(t *testing.T) {
	e := withKey(t)
	e.Restart()
	if _, _, ok := peek(e); ok {
		t.Error("it answers before it has been looked at")
	}
	e.Has("key")
	if _, it, ok := peek(e); !ok || !shard.Present(it) {
		t.Error("it still needs the lock")
	}
}
