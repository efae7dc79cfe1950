package shard_test

import (
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

func TestShardIsBusyWhileLockedAndExposedOnceItServes(t *testing.T) {
	e := withKey(t)
	e.Restart()
	e.With("key", func(s *shard.Shard, _ slabs.Item) {
		if !s.Busy() || !s.Exposed() || s.Verified() {
			t.Errorf("busy %t, exposed %t, verified %t", s.Busy(), s.Exposed(), s.Verified())
		}
	})
	e.Shards.VerifyAll(e.Thread)
	if s := e.Shards.All()[0]; s.Busy() || s.Exposed() || !s.Verified() {
		t.Errorf("after the pass: busy %t, exposed %t, verified %t", s.Busy(), s.Exposed(), s.Verified())
	}
}

func TestShardThatAKillCaughtGetsThePassFirst(t *testing.T) {
	e := withKey(t)
	e.Shards.All()[0].BeginChange()
	e.Restart()
	if !e.Has("key") || !e.Shards.All()[0].Verified() {
		t.Error("it served without the pass")
	}
}

func TestFaultIsRepairedBeforeTheNextCommand(t *testing.T) {
	e := withKey(t)
	e.With("key", func(s *shard.Shard, _ slabs.Item) { s.Arena.Fault() })
	if !e.Has("key") || e.Shards.All()[0].Arena.Faulty() {
		t.Error("the fault stays")
	}
}

func TestDamagedItemIsNotServedBeforeThePass(t *testing.T) {
	e := withKey(t)
	it := e.Item("key")
	it.Inline()[0] ^= 1
	e.Restart()
	if e.Shards.All()[0].Servable(it, 1) || e.Has("key") {
		t.Error("it is served")
	}
}

func TestEntryIsOnlyAHint(t *testing.T) {
	e := withKey(t)
	e.With("key", func(s *shard.Shard, it slabs.Item) {
		other := enginetest.Hash("other")
		s.Index.Insert(other, it.Offset())
		if found, _ := s.Find(e.Thread, other, []byte("other")); shard.Present(found) {
			t.Error("a key with a like hash finds another's item")
		}
		s.Index.Remove(other, it.Offset())
		it.Unlink()
	})
	if e.Has("key") {
		t.Error("an unlinked item is served")
	}
}

func TestExpiredItemsGoWhenFoundOrSwept(t *testing.T) {
	e := withKey(t)
	e.Load("swept", 1, 1000)
	for _, key := range []string{"key", "swept0"} {
		e.With(key, func(s *shard.Shard, it slabs.Item) { s.Arena.SetExpiry(it, e.Thread.Time.Now+1) })
	}
	e.Thread.Time.Now++
	if e.Has("key") {
		t.Error("an expired item is served")
	}
	e.With("key", func(s *shard.Shard, _ slabs.Item) {
		s.Sweep(e.Thread, shard.SweepStep, counter.Reclaimed)
		if s.Index.Len() != 0 || s.MayHaveExpired(e.Thread.Time.Now) {
			t.Errorf("the sweep left %d items", s.Index.Len())
		}
	})
}

func TestFlushedItemsStayGoneWhenTheEpochComesRound(t *testing.T) {
	for _, flushes := range []int{1, 1 << 16} {
		e := withKey(t)
		for range flushes {
			e.Shards.Flush(e.Thread, 0)
		}
		if e.Has("key") {
			t.Errorf("it is there after %d flushes", flushes)
		}
	}
}

// keyOfChild returns a key that a second shard would have.
func keyOfChild() string {
	for n := 0; ; n++ {
		if key := enginetest.Key("key", n); enginetest.Hash(key).Shard(2) == 1 {
			return key
		}
	}
}

func TestLockFollowsASplitThatCameWhileItWaited(t *testing.T) {
	e, h := enginetest.New(t, 2*mb), enginetest.Hash(keyOfChild())
	parent, locked := e.Shards.Lock(e.Thread, h), make(chan *shard.Shard, 1)
	go func() { locked <- e.Shards.Lock(e.Threads.New(), h) }()
	enginetest.AwaitCall(t, locked, "(*Table).Lock", "(*Mutex).lockSlow")
	e.Shards.CommitSplit(e.Shards.NewChild())
	parent.Unlock()
	s := <-locked
	s.Unlock()
	if s == parent || e.File.Superblock().Shards != 2 {
		t.Errorf("it has shard %d, and the file has %d", s.Arena.Shard(), e.File.Superblock().Shards)
	}
}

func TestMergeRetiresTheChildAndKeepsCASValuesRising(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	source := clock.NewCASSource(e.File, time.Time{})
	parent, child := e.Shards.All()[0], e.Shards.NewChild()
	e.Shards.CommitSplit(child)
	parent.CAS.Next(source)
	last := child.CAS.Next(source)
	e.Shards.CommitMerge(parent)
	child.Visit(e.Thread, func() { t.Error("a shard that is merged away is visited") })
	if next := parent.CAS.Next(source); next <= last {
		t.Errorf("CAS value %d follows %d", next, last)
	}
}
