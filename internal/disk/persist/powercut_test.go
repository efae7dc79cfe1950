package persist_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
)

const modelKeys = 40

// model drives a rig at random, and knows what a client may be shown. Before every change
// to the disk it cuts the power in each way, and holds what is left to that.
type model struct {
	*rig
	failAt func(op int64) bool // nil for a sound disk

	client  sync.Mutex // guards the two below, and the rig's worker
	random  *rand.Rand
	serving bool
	ops     atomic.Int64

	mu        sync.Mutex
	cuts      *rand.Rand
	allowed   map[string][]string // a miss is always allowed
	owed      map[string]bool     // must be back after a power cut
	unchanged map[string]bool     // since the checkpoint that is under way began
	checks    int
}

func newModel(t *testing.T, seed uint64) *model {
	m := &model{
		rig: newRig(t, 0), random: rand.New(rand.NewPCG(seed, 1)), cuts: rand.New(rand.NewPCG(seed, 2)),
		allowed: map[string][]string{}, owed: map[string]bool{},
	}
	m.config.Size = 24 * megabyte
	m.limits = persist.Limits{JournalSlots: 128, Generations: 2, CommitBytes: 1, Exporters: 2, BatchBytes: 2000}
	return m
}

func (m *model) intercept(op disktest.Op) error {
	// Commands come in the middle of every load and export, once the journal is running.
	if isFile(op, "items") && (op.Kind == disktest.OpRead || op.Kind == disktest.OpWrite) && m.client.TryLock() {
		if m.serving && m.saver.Stats().State != 0 {
			m.command()
		}
		m.client.Unlock()
	}
	if op.Kind == disktest.OpRead {
		return nil
	}
	m.cutPower(fmt.Sprint("before ", op))
	if n := m.ops.Add(1); m.failAt != nil && m.failAt(n) {
		return syscall.EIO
	}
	return nil
}

func (m *model) cutPower(when string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, loss := range disktest.Losses {
		if m.t.Failed() {
			return
		}
		m.checks++
		found, err := loadable(m.disk.AfterPowerCut(loss, m.cuts), m.config.Clock())
		if err != nil && m.failAt == nil {
			m.t.Errorf("%v %s: %v", loss, when, err)
		}
		for key, value := range found {
			if !slices.Contains(m.allowed[key], value) {
				m.t.Errorf("%v %s: %s is back as %.20q, want one of %.20q", loss, when, key, value, m.allowed[key])
			}
		}
		for key := range m.owed {
			if found[key] == "" && m.failAt == nil {
				m.t.Errorf("%v %s: %s is lost", loss, when, key)
			}
		}
	}
}

func (m *model) update(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

// change runs a command that leaves a key with a value, or with none.
func (m *model) change(key, value string, command func(*cache.Worker), wait bool) {
	m.update(func() {
		m.allowed[key] = append(m.allowed[key], value)
		delete(m.owed, key)
		delete(m.unchanged, key)
	})
	if ticket := m.run(command); wait && m.store.Gate().Wait(ticket) == persist.Send {
		m.update(func() { m.allowed[key] = []string{value} })
		m.cutPower("after an answer")
	}
}

func (m *model) read(key string) {
	var got string
	var owed bool
	m.update(func() {
		owed = m.owed[key] && m.saver.Stats().LoadPending == 0 && m.failAt == nil
		if !owed { // A miss takes the key off the disk.
			delete(m.owed, key)
		}
	})
	if m.store.Gate().Wait(m.run(getting(key, &got))) != persist.Send || got == "" && m.store.Gate().Failing() {
		return
	}
	m.update(func() {
		if got != "" && !slices.Contains(m.allowed[key], got) || got == "" && owed {
			m.t.Errorf("%s has %.20q, want one of %.20q", key, got, m.allowed[key])
		}
		if got != "" || m.failAt == nil {
			m.allowed[key] = []string{got}
		}
	})
}

func (m *model) flush() {
	m.update(func() { clear(m.owed); clear(m.unchanged) })
	if m.store.Gate().Wait(m.run(flushing(0))) == persist.Send {
		m.update(func() { clear(m.allowed) })
	}
}

func (m *model) command() {
	key := numbered("key", m.random.IntN(modelKeys))
	value := fmt.Sprint(m.random.Uint64(), strings.Repeat("v", m.random.IntN(300)))
	switch n := m.random.IntN(100); {
	case n < 45:
		m.change(key, value, setting(key, value), true)
	case n < 55: // A reader sees the change before its writer has an answer.
		m.change(key, value, setting(key, value), false)
		m.read(key)
	case n < 63:
		m.change(key, "", deleting(key), true)
	case n < 68:
		expire := &cache.GetOp{Touch: true, Expiry: 1, NoValue: true}
		m.change(key, "", func(w *cache.Worker) { w.Get(w.Key([]byte(key)), expire, new(cache.Item)) }, true)
	case n < 71:
		m.removePrefix(key[:len(key)-m.random.IntN(2)])
	case n < 99:
		m.read(key)
	default:
		m.flush()
	}
}

func (m *model) withClient(f func()) {
	m.client.Lock()
	defer m.client.Unlock()
	f()
}

// write runs a checkpoint or a save, after which every key that it saw is owed.
func (m *model) write(work func() error) {
	m.withClient(func() {
		keys := map[string]bool{}
		m.run(func(w *cache.Worker) {
			for cursor, first := uint64(0), true; cursor != 0 || first; first = false {
				cursor = w.Scan(cursor, func(key []byte, _ *cache.Item) { keys[string(key)] = true })
			}
		})
		m.update(func() { m.unchanged = keys })
	})
	if work() == nil {
		m.update(func() { maps.Copy(m.owed, m.unchanged) })
		m.cutPower("after a checkpoint")
	}
}

func (m *model) forgive() { m.update(func() { clear(m.owed) }) }

// life is one run: a start, commands and checkpoints, and one of the ways to end.
func (m *model) life(checkpoints bool) {
	m.options.Checkpoint = 0
	if checkpoints {
		m.options.Checkpoint = byHand
	} else {
		m.forgive()
	}
	m.disk.Intercept(m.intercept)
	m.withClient(func() { m.launch(); m.serving = true })
	m.awaitLoad()
	for range 4 {
		for range 8 {
			m.withClient(m.command)
		}
		if checkpoints {
			m.write(func() error { return m.saver.Checkpoint(m.t.Context()) })
		}
	}
	m.end()
	m.now.Add(1)
}

func (m *model) end() {
	var ending int
	m.withClient(func() { ending = m.random.IntN(5) })
	if ending < 2 {
		m.store.BeginStop()
	}
	m.withClient(func() { m.serving = false })
	switch ending {
	case 0, 1:
		m.write(m.store.FinishSave)
		must(m.t, m.store.Close())
		m.store = nil
	case 2:
		m.forgive()
		must(m.t, m.store.PrepareHandOver(time.Hour, time.Hour))
		for range 4 { // Clients are served until the pause.
			m.withClient(m.command)
		}
		m.store.HandOver()
		m.kill()
	default: // The process dies with a change made, and its record not written.
		m.disk.Intercept(func(disktest.Op) error { return syscall.EIO })
		m.change(numbered("key", 0), "unanswered", setting(numbered("key", 0), "unanswered"), false)
		m.kill()
	}
	if ending == 1 || ending == 4 {
		m.reboot()
	}
}

func TestPowerCutAtEveryWriteAndSync(t *testing.T) {
	for seed := range uint64(powerCutSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			m, began := newModel(t, seed), time.Now()
			for life := 0; life < 8 && !t.Failed(); life++ {
				m.life(life%4 != int(seed%4))
			}
			t.Logf("%d power cuts in %v", m.checks, time.Since(began))
		})
	}
}

func TestFailingDiskNeverGivesAWrongValue(t *testing.T) {
	for seed := range uint64(powerCutSeeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			m := newModel(t, seed)
			// Single failures, and now and then a long spell of them.
			m.failAt = func(op int64) bool { return op%(37+int64(seed)) == 0 || (op+20*int64(seed))%200 > 185 }
			for life := 0; life < 8 && !t.Failed(); life++ {
				m.life(life%4 != int(seed%4))
			}
		})
	}
}
