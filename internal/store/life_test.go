package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
)

// The first keys have values that are long enough to go to flash.
const lifeKeys, longKeys = 12, 4

type keySet map[int]bool

// life is an operator who does things at random, and knows what clients may be shown.
type life struct {
	*machine
	random *rand.Rand
	story  []string
	usual  flags // what the operator means to give
	flags  flags // of the run
	faulty bool  // a disk has been away or failing during the run

	versions int
	allowed  [lifeKeys][]string // a miss is always allowed
	// When --max-stale must have expired each key's value, or zero.
	deadlines [lifeKeys]int64

	// The keys that must be there: in the run, in the memory file, and in the save at savedAt.
	owed, inMemory, inSave keySet
	savedAt                string
	hits                   int
}

func (l *life) tell(story ...string) { l.story = append(l.story, strings.Join(story, " ")) }

func (l *life) fail(problem string) {
	l.t.Helper()
	l.t.Fatalf("%s, after:\n%s\n%s", problem, strings.Join(l.story[max(len(l.story)-25, 0):], "\n"), l.log.String()[max(len(l.log.String())-3000, 0):])
}

func (l *life) oneIn(n int) bool { return l.random.IntN(n) == 0 }

func pick[T string | disktest.Loss](random *rand.Rand, choices ...T) T {
	return choices[random.IntN(len(choices))]
}

func (l *life) drawFlags() flags {
	draw := func() flags {
		return flags{dir: pick(l.random, "", dirA, dirA, dirB), flash: l.oneIn(2), checkpoints: l.oneIn(2), ephemeral: l.oneIn(6), role: Server}
	}
	switch {
	case l.oneIn(10):
		l.usual = draw()
	case l.oneIn(5):
		return draw()
	}
	return l.usual
}

// drawFaults leaves every disk working, or has one come late, fail or turn read-only.
func (l *life) drawFaults() {
	l.mend()
	l.faulty = l.oneIn(5)
	if l.faulty {
		l.breakDisk(l.random.IntN(3))
	}
}

func (l *life) mend() {
	l.volumes.intercept(nil)
	for _, v := range l.volumes {
		v.unmounted.Store(false)
	}
}

func (l *life) breakDisk(kind int) {
	name := pick(l.random, "a", "b", "flash")
	l.tell("disk", name, []string{"fails", "is read-only", "is not mounted"}[kind])
	switch v := l.volumes[name]; kind {
	case 0:
		v.disk.Intercept(func(disktest.Op) error { return syscall.EIO })
	case 1:
		v.disk.Intercept(disktest.ReadOnly)
	default:
		v.unmounted.Store(true)
	}
	l.faulty, l.savedAt = true, ""
	l.forgetFlash()
}

func (l *life) forgetFlash() {
	for _, keys := range []keySet{l.owed, l.inMemory, l.inSave} {
		maps.DeleteFunc(keys, func(key int, _ bool) bool { return key < longKeys })
	}
}

// began works out what the docs promise of a run that has just started.
func (l *life) began(f flags) {
	l.flags = f
	if !f.flash {
		l.forgetFlash()
	}
	switch {
	case l.inMemory != nil && !f.ephemeral:
		l.owed = l.inMemory
	case l.savedAt != "" && (l.savedAt == f.dir || l.savedAt == flashFile && f.flash):
		l.owed = l.inSave
	default:
		l.owed = keySet{}
	}
	l.inMemory, l.inSave, l.savedAt = nil, nil, ""
}

func (l *life) startRun() {
	f := l.drawFlags()
	crashed := l.oneIn(8)
	if crashed {
		l.crashInStart(f)
	} else if l.oneIn(6) {
		f.role = Library
	}
	l.drawFaults()
	if l.faulty && crashed { // The load that the kill cut short needs its disk.
		l.inMemory = keySet{}
	}
	o := l.options(f)
	if l.oneIn(6) {
		o.MaxStale = time.Duration(1+l.random.IntN(200)) * time.Second
	}
	l.tell(fmt.Sprintf("start %+v with --max-stale %s", f, o.MaxStale))
	for err := l.tryStart(o); err != nil; err = l.tryStart(o) {
		if !l.faulty || strings.HasPrefix(l.story[len(l.story)-1], "refused") {
			l.fail(err.Error())
		}
		l.tell("refused:", err.Error())
		l.mend()
	}
	l.began(f)
	if o.MaxStale > 0 {
		l.limitLives(o.MaxStale)
	}
	if l.oneIn(3) { // Clients race with the load, and what they miss stays absent.
		key := l.random.IntN(lifeKeys)
		delete(l.owed, key)
		l.command(key)
	}
	must(l.t, l.store.WaitLoaded(l.t.Context()))
}

// limitLives notes a start with --max-stale. A disk that takes no writes cannot note it.
func (l *life) limitLives(limit time.Duration) {
	clear(l.owed)
	if l.faulty {
		return
	}
	for key, deadline := range l.deadlines {
		if next := l.now.Load() + int64(limit/time.Second); deadline == 0 || next < deadline {
			l.deadlines[key] = next
		}
	}
}

// crashInStart kills a start before some write to a disk. If the start has the last run's flags,
// that must cost nothing.
func (l *life) crashInStart(f flags) {
	l.mend()
	n := 1 + l.random.Int64N(20)
	l.tell(fmt.Sprintf("start %+v, and kill before write %d", f, n))
	if !l.startAndCrash(f, n, disktest.LoseNone, nil) {
		l.kill()
	}
	switch {
	case f != l.flags || f.ephemeral || l.faulty:
		l.inMemory = keySet{}
	case l.inMemory == nil && l.savedAt != "":
		l.inMemory = l.inSave
	}
	l.savedAt, l.flags = "", f
}

func (l *life) command(key int) {
	name := fmt.Sprint("key", key)
	switch n := l.random.IntN(100); {
	case n < 45:
		l.versions++
		value := fmt.Sprint(l.versions)
		if key < longKeys {
			value += strings.Repeat(".", 3000)
		}
		l.changed(key, value, l.trySet(name, value))
	case n < 55:
		l.changed(key, "", l.do(func(w *cache.Worker) { w.Delete(w.Key([]byte(name)), &cache.DeleteOp{}, new(cache.Item)) }))
	case n < 56:
		answered := l.do(func(w *cache.Worker) { w.Flush(0) })
		for key := range lifeKeys {
			l.changed(key, "", answered)
		}
	case n < 60:
		l.deletePrefix(name)
	default:
		l.read(key)
	}
}

// deletePrefix removes one key, or three for "key1".
func (l *life) deletePrefix(prefix string) {
	_, err := l.store.DeletePrefix(l.t.Context(), []byte(prefix))
	l.tell(fmt.Sprintf("delete_prefix %s: %v", prefix, err))
	for key := range lifeKeys {
		if strings.HasPrefix(fmt.Sprint("key", key), prefix) {
			l.changed(key, "", err == nil)
		}
	}
}

// changed allows nothing new for a change that was refused.
func (l *life) changed(key int, value string, answered bool) {
	delete(l.inSave, key)
	delete(l.owed, key)
	if !answered && !l.faulty {
		l.fail("a change was refused")
	}
	if answered {
		l.allowed[key], l.deadlines[key] = []string{value}, 0
	}
	if answered && value != "" && (!l.faulty || key >= longKeys && !l.mayRefuse()) {
		l.owed[key] = true
	}
}

// mayRefuse reports whether the run has a save, whose failure removes the keys that wait for it.
func (l *life) mayRefuse() bool { return l.store.Gate() != nil }

func (l *life) read(key int) {
	got := l.get(fmt.Sprint("key", key))
	switch {
	case got != "" && !slices.Contains(l.allowed[key], got):
		l.fail(fmt.Sprintf("key %d has %.10q, want one of %.10q", key, got, l.allowed[key]))
	case got != "" && l.deadlines[key] != 0 && l.now.Load() >= l.deadlines[key]:
		l.fail(fmt.Sprintf("key %d has outlasted --max-stale", key))
	case got == "" && l.owed[key]:
		l.fail(fmt.Sprintf("key %d is lost", key))
	case got != "":
		l.hits++
	case !l.faulty: // On a disk that takes no writes, a reboot can undo a miss.
		l.allowed[key] = nil
		delete(l.inSave, key)
	}
}

func (l *life) serve() {
	for key := range lifeKeys {
		if l.oneIn(2) {
			l.read(key)
		}
	}
	for range 1 + l.random.IntN(3) {
		for range l.random.IntN(12) {
			l.command(l.random.IntN(lifeKeys))
		}
		l.event()
	}
}

func (l *life) event() {
	saves := l.store.saver != nil
	switch n := l.random.IntN(20); {
	case n < 5 && l.store.HasFlash() && l.flags.role == Server:
		l.moveToFlash()
	case n < 12 && saves && l.flags.checkpoints:
		l.tell("checkpoint")
		if err := l.store.saver.Checkpoint(l.t.Context()); err == nil && !l.faulty {
			l.inSave, l.savedAt = maps.Clone(l.owed), l.flags.savePath()
		}
	case n == 12:
		l.breakDisk(l.random.IntN(2))
	case n == 13 && l.faulty:
		l.tell("all disks are back")
		l.mend()
	case n >= 14 && n < 17 && !l.flags.ephemeral && l.flags.role == Server:
		l.takeover()
	case n == 17 && saves && l.flags.role == Server:
		l.takeoverOnStalledDisks()
	case n >= 18:
		l.now.Add(100)
	}
}

func (l *life) takeover() {
	f := l.drawFlags()
	f.ephemeral = false
	l.tell(fmt.Sprintf("takeover by %+v", f))
	o := l.options(f)
	o.MaxStale = time.Second // It must have no effect.
	if err := l.takeOver(o); err != nil && !l.faulty {
		l.fail(err.Error())
	} else if err == nil {
		l.inMemory = l.owed
		l.began(f)
		must(l.t, l.store.WaitLoaded(l.t.Context()))
	}
}

// takeoverOnStalledDisks is given up, either for the stall or by the successor.
func (l *life) takeoverOnStalledDisks() {
	l.tell("a takeover fails on stalled disks")
	var stall sync.WaitGroup
	stall.Add(1)
	l.volumes.intercept(func(disktest.Op) error { stall.Wait(); return nil })
	err := l.store.PrepareHandOver(0, time.Millisecond)
	stall.Done()
	if err == nil {
		l.store.HandOver()
		l.store.TakeBack()
		must(l.t, l.store.WaitLoaded(l.t.Context()))
	}
	l.store.pause() // The test moves values to flash itself.
	l.savedAt = ""
}

func (l *life) endRun() {
	if !l.flags.ephemeral {
		l.inMemory = l.owed
	}
	switch n := l.random.IntN(10); {
	case n < 6:
		l.tell("stop")
		if err := l.tryStop(); err != nil && !l.faulty {
			l.fail(err.Error())
		}
		l.inSave, l.savedAt = maps.Clone(l.owed), l.flags.savePath()
		if l.faulty {
			l.savedAt = ""
		}
	case n < 8:
		l.tell("kill")
		l.kill()
	}
	if l.store != nil || l.oneIn(2) {
		l.tell("power cut")
		l.cutPower(pick(l.random, disktest.Losses...), l.random)
		l.inMemory = nil
	}
}

func (l *life) useWarmctl() {
	path, key := pick(l.random, l.memory, l.memory, dirA, dirB, flashFile), l.random.IntN(lifeKeys)
	wasFaulty := l.faulty
	l.drawFaults()
	edited, err := l.deleteOffline(path, fmt.Sprint("key", key))
	l.tell(fmt.Sprintf("warmctl delete %s key%d: %v, %v", path, key, edited, err))
	if err != nil && !l.faulty {
		l.fail(err.Error())
	}
	if edited {
		delete(l.inMemory, key)
		delete(l.inSave, key)
	}
	if edited && err == nil {
		l.allowed[key] = nil
	}
	l.faulty = l.faulty || wasFaulty
}

func TestOperatorsLife(t *testing.T) {
	for seed := range uint64(lives) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			l := &life{machine: newMachine(t), random: rand.New(rand.NewPCG(seed, 21)), usual: flags{dir: dirA, role: Server}}
			for range runsInALife {
				l.startRun()
				l.serve()
				l.endRun()
				l.now.Add(l.random.Int64N(60))
				if l.oneIn(4) {
					l.useWarmctl()
				}
			}
			if l.hits < runsInALife {
				t.Errorf("only %d reads were hits", l.hits)
			}
		})
	}
}
