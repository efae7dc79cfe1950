package store

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/mmapstore"
)

// stall blocks every write to a volume until release is called. Reached is closed at the first.
func (m *machine) stall(name string) (reached <-chan struct{}, release func()) {
	first, released := make(chan struct{}), make(chan struct{})
	arrive, release := sync.OnceFunc(func() { close(first) }), sync.OnceFunc(func() { close(released) })
	m.volumes[name].disk.Intercept(func(op disktest.Op) error {
		if op.Kind != disktest.OpRead {
			arrive()
			<-released
		}
		return nil
	})
	m.t.Cleanup(release)
	return first, release
}

func checkpointed(t *testing.T) (*machine, flags) {
	t.Parallel()
	f := flags{dir: dirA, checkpoints: true, role: Server}
	m := newMachine(t).start(f).set("changed", "old").set("kept", "old")
	must(t, m.store.saver.Checkpoint(t.Context()))
	return m, f
}

func TestTakeoverOnAStalledDiskIsGivenUp(t *testing.T) {
	m, f := checkpointed(t)
	_, release := m.stall("a")
	if err := m.store.PrepareHandOver(time.Hour, 50*time.Millisecond); err == nil || !strings.Contains(err.Error(), "a disk has not answered") {
		t.Fatalf("preparing gave %v", err)
	}
	m.expect("kept", "old")
	release()
	m.set("changed", "new")
	must(t, m.store.saver.Checkpoint(t.Context()))
	m.reboot().start(f).expect("changed", "new").expect("kept", "old")
}

func TestPauseOfATakeoverWaitsForNoWrite(t *testing.T) {
	m, f := checkpointed(t)
	must(t, m.store.PrepareHandOver(time.Hour, time.Hour))
	_, release := m.stall("a")
	m.set("changed", "new")
	m.store.HandOver()
	release()
	m.store.TakeBack()
	m.set("other", "new") // Its answer follows the new run's first commit.
	m.reboot().start(f).expect("kept", "old")
	if got := m.get("changed"); got == "old" {
		t.Error("a change from just before the pause is undone")
	}
}

func TestTakeoverThatLeavesOutTheFolderSaysSo(t *testing.T) {
	m, f := checkpointed(t)
	must(t, m.takeOver(m.options(withNone)))
	m.expectLog("WARN msg=\"running without --persist")
	m.set("changed", "new").reboot().start(f).expect("changed", "")
}

func TestStartWaitsForAServerThatIsStopping(t *testing.T) {
	t.Parallel()
	m := newMachine(t).start(withDir).set("key", "value")
	options := m.options(withDir)
	if _, err := Open(t.Context(), options); !errors.Is(err, mmapstore.ErrInUse) {
		t.Fatalf("beside a server that runs, a start gave %v", err)
	}
	reached, release := m.stall("a")
	stopped := make(chan error)
	go func() { stopped <- m.tryStop() }()
	<-reached

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Open(ctx, options); !errors.Is(err, mmapstore.ErrInUse) {
		t.Fatalf("a start that was called off gave %v", err)
	}
	const waiting = "waiting for the last server"
	before := strings.Count(m.log.String(), waiting)
	go func() {
		for strings.Count(m.log.String(), waiting) == before && t.Context().Err() == nil {
			time.Sleep(time.Millisecond)
		}
		release()
	}()
	s, err := Open(t.Context(), options)
	must(t, err)
	must(t, <-stopped)
	m.adopt(s)
	m.expect("key", "value")
}
