package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// longLimit leaves next to no chance that a key expires in the few seconds of a test's restarts.
const longLimit = 100_000_000

func (m *machine) startWithMaxStale(f flags, seconds time.Duration) *machine {
	m.t.Helper()
	o := m.options(f)
	o.MaxStale = seconds * time.Second
	must(m.t, m.tryStart(o))
	must(m.t, m.store.WaitLoaded(m.t.Context()))
	return m
}

func TestMaxStaleHoldsInEveryCopy(t *testing.T) {
	long := strings.Repeat("v", 3000)
	for name, then := range map[string]func(*machine, flags){
		"a kill":         func(m *machine, f flags) { m.kill().start(f) },
		"a longer limit": func(m *machine, f flags) { m.stop().reboot().startWithMaxStale(f, 9*longLimit) },
		"a reboot":       func(m *machine, f flags) { m.stop().reboot().start(f) },
		"a power cut":    func(m *machine, f flags) { m.reboot().start(f) },
		"a takeover":     func(m *machine, f flags) { must(m.t, m.takeOver(m.options(f))) },
		"a takeover and a cut": func(m *machine, f flags) {
			must(m.t, errors.Join(m.takeOver(m.options(f)), m.store.WaitLoaded(m.t.Context())))
			m.reboot().start(f)
		},
		"a new folder": func(m *machine, f flags) { f.dir = dirA; m.reboot().start(f) },
		"warmctl": func(m *machine, f flags) {
			_, err := m.reboot().deleteOffline(f.savePath(), "other")
			must(m.t, err)
			m.start(f)
		},
	} {
		for i := range 6 {
			f, fromSave := []flags{{dir: dirA}, {flash: true}, {dir: dirA, flash: true}}[i/2], i%2 == 0
			f.role, f.checkpoints = Server, true
			t.Run(fmt.Sprint(name, f, fromSave), func(t *testing.T) {
				m := newMachine(t).start(f).set("short", "v").set("long", long)
				m.moveToFlash()
				m.stop()
				if fromSave {
					m.reboot()
				}
				deadline := m.startWithMaxStale(f, longLimit).now.Load() + longLimit
				then(m, f)
				m.expect("short", "v").expect("long", long).set("new", "v")
				if left := m.store.Stats(false).MaxStaleLeft; left < time.Duration(deadline-m.now.Load())*time.Second {
					t.Errorf("%s is left", left)
				}
				m.now.Store(deadline)
				m.expect("short", "").expect("long", "").expect("new", "v")
			})
		}
	}
}

func TestMaxStaleDoesNotBeginWithoutAnOutage(t *testing.T) {
	m := newMachine(t)
	m.startWithMaxStale(flags{role: Server}, 1).set("key", "v")
	if left := m.store.Stats(false).MaxStaleLeft; left != 0 {
		t.Errorf("an empty cache has %s left", left)
	}
	must(t, m.takeOver(m.store.options))
	reopened, err := m.store.Reopen(t.Context())
	must(t, err)
	m.adopt(reopened)
	m.now.Add(10)
	m.expect("key", "v")
}

func TestMaxDowntimeComesBeforeMaxStale(t *testing.T) {
	for downtime, want := range map[int64]string{10: "v", 1000: ""} {
		m, f := newMachine(t), flags{dir: dirA, role: Server}
		m.start(f).set("key", "v").stop().now.Add(downtime)
		o := m.options(f)
		o.MaxStale, o.Cache.MaxDowntime = longLimit*time.Second, 100*time.Second
		must(t, m.tryStart(o))
		m.expect("key", want).now.Add(longLimit)
		m.expect("key", "")
	}
}

func TestUnpackedSaveHasMaxStale(t *testing.T) {
	m, f := newMachine(t), flags{dir: dirA, checkpoints: true, role: Server}
	m.start(f).set("key", "v").stop().startWithMaxStale(f, longLimit).reboot()
	save, err := OpenSave(m.volumes, dirA, folder.Options{ReadOnly: true})
	must(t, err)
	_, err = Unpack(t.Context(), save, m.options(f).Cache)
	must(t, errors.Join(err, save.Close()))
	m.start(flags{role: Server, noState: true}).expect("key", "v").now.Add(longLimit)
	m.expect("key", "")
}
