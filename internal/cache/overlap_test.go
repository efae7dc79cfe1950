//go:build crashpoints

package cache

import (
	"testing"

	"github.com/warmcached/warmcached/internal/sys/cpu"
)

// A read without the lock copies the value, passes a fence, and then looks at the version.
// On amd64 the fence is no instruction, so these tests hold it to its place instead: they
// act at the fence, and so fail if it is gone, or comes too early or too late.

func TestReadThatAChangeOverlapsIsDoneAgain(t *testing.T) {
	f := newFixture(t, Config{Size: 2 * mb})
	f.set("key", []byte("old"))
	writer := f.cache.NewWorker()
	defer cpu.AtNextFence(nil)
	cpu.AtNextFence(func() {
		writer.Enter()
		defer writer.Leave()
		writer.Store(writer.Key([]byte("key")), &StoreOp{}, []byte("new"), new(Item))
	})
	if value := string(f.fetch("key", GetOp{NoBump: true}).Value); value != "new" {
		t.Errorf("it kept %q, which a change overlapped", value)
	}
}

func TestReadTakesNothingFromTheFileOnceOverlapsAreRuledOut(t *testing.T) {
	f := newFixture(t, Config{Size: 2 * mb})
	f.set("key", []byte("old"))
	_, it, _ := f.cache.Shards.Peek(f.worker.Key([]byte("key")).Hash, []byte("key"))
	defer cpu.AtNextFence(nil)
	cpu.AtNextFence(func() { copy(it.Inline(), "bad") })
	defer copy(it.Inline(), "old")
	if value := string(f.fetch("key", GetOp{NoBump: true}).Value); value != "old" || string(it.Inline()) != "bad" {
		t.Errorf("it read %q, and the file has %q", value, it.Inline())
	}
}
