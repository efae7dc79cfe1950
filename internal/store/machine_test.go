package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
)

// Each of these is on a volume of its own.
const (
	stateDir  = "/state/warmcached"
	dirA      = "/a/saved"
	dirB      = "/b/saved"
	flashFile = "/flash/file"
)

var volumeNames = []string{"state", "a", "b", "flash"}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// volume is a disk, and the folder that its mount point shows while it is not mounted.
type volume struct {
	disk, mountPoint *disktest.Disk
	unmounted        atomic.Bool
}

// volumes implements [disk.FS] on model disks.
type volumes map[string]*volume

func volumeOf(path string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return name
}

func (v volumes) at(path string) *disktest.Disk {
	switch found := v[volumeOf(path)]; {
	case found == nil:
		return disktest.New()
	case found.unmounted.Load():
		return found.mountPoint
	default:
		return found.disk
	}
}

func (v volumes) Open(path string, flags disk.Flags) (disk.File, error) {
	return v.at(path).Open(path, flags)
}
func (v volumes) Remove(path string) error           { return v.at(path).Remove(path) }
func (v volumes) MakeFolder(path string) error       { return v.at(path).MakeFolder(path) }
func (v volumes) List(path string) ([]string, error) { return v.at(path).List(path) }
func (v volumes) SyncFolder(path string) error       { return v.at(path).SyncFolder(path) }

func (v volumes) intercept(f func(disktest.Op) error) {
	for _, found := range v {
		found.disk.Intercept(f)
		found.mountPoint.Intercept(f)
	}
}

func (v volumes) afterPowerCut(loss disktest.Loss, random *rand.Rand) volumes {
	after := volumes{}
	for _, name := range volumeNames {
		after[name] = &volume{disk: v[name].disk.AfterPowerCut(loss, random), mountPoint: v[name].mountPoint.AfterPowerCut(loss, random)}
		after[name].unmounted.Store(v[name].unmounted.Load())
	}
	return after
}

// flags is what an operator gives a run.
type flags struct {
	dir                                    string
	flash, checkpoints, ephemeral, noState bool
	role                                   Role
}

func (f flags) savePath() string {
	if f.dir == "" && f.flash {
		return flashFile
	}
	return f.dir
}

type syncBuffer struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (s *syncBuffer) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.b.Write(b)
}

func (s *syncBuffer) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.b.String()
}

// machine has a real memory file, model disks, a clock, and at times a run.
type machine struct {
	t        *testing.T
	volumes  volumes
	memory   string
	listener string
	now      atomic.Int64
	log      syncBuffer

	store  *Store
	worker *cache.Worker
}

func newMachine(t *testing.T) *machine {
	m := &machine{t: t, volumes: volumes{}, memory: filepath.Join(filetest.Dir(t), "cache"), listener: "11211"}
	for _, name := range volumeNames {
		m.volumes[name] = &volume{disk: disktest.New(), mountPoint: disktest.New()}
	}
	m.now.Store(1_800_000_000)
	t.Cleanup(func() {
		if m.store != nil {
			m.kill()
		}
	})
	return m
}

func (m *machine) options(f flags) Options {
	o := Options{
		Role: f.role, Ephemeral: f.ephemeral, Listener: m.listener, PersistDir: f.dir, StateDir: stateDir, FS: m.volumes,
		Cache: cache.Config{
			Path: m.memory, Size: 2 << 20, MaxValueLen: 64 << 10, Log: slog.New(slog.NewTextHandler(&m.log, nil)),
			Clock: func() time.Time { return time.Unix(m.now.Load(), 0) },
		},
	}
	if f.noState {
		o.StateDir = ""
	}
	if f.flash {
		o.Flash.Files = []flash.File{{Path: flashFile, Size: flash.MinSize}}
	}
	if f.checkpoints && f.savePath() != "" {
		o.Save.Checkpoint = time.Hour
	}
	return o
}

func (m *machine) adopt(s *Store) {
	m.store, m.worker = s, s.cache.NewWorker()
	s.cache.Flash.Tune(func(s *tier.Settings) { s.ItemAge, s.RecacheRate = 0, 0 })
}

func (m *machine) tryStart(o Options) error {
	m.now.Add(1)
	s, err := Open(m.t.Context(), o)
	if err == nil {
		m.adopt(s)
	}
	return err
}

// start waits for the load.
func (m *machine) start(f flags) *machine {
	m.t.Helper()
	must(m.t, m.tryStart(m.options(f)))
	must(m.t, m.store.WaitLoaded(m.t.Context()))
	return m
}

func (m *machine) stop() *machine {
	m.t.Helper()
	must(m.t, m.tryStop())
	return m
}

func (m *machine) tryStop() error {
	s := m.store
	m.store = nil
	s.BeginStop()
	return s.Close()
}

// kill ends the run with nothing more written.
func (m *machine) kill() *machine {
	running := m.volumes
	m.store.pause() // Or the library could move a value to flash after the disks' state is taken.
	m.volumes = running.afterPowerCut(disktest.LoseNone, nil)
	running.intercept(func(disktest.Op) error { return syscall.EIO })
	_ = m.store.Abandon() // Its disks are dead.
	m.store = nil
	return m
}

// reboot loses the memory, and all on the disks that was not synced. It cuts a run off.
func (m *machine) reboot() *machine { return m.cutPower(disktest.LoseAll, nil) }

func (m *machine) cutPower(loss disktest.Loss, random *rand.Rand) *machine {
	after := m.volumes.afterPowerCut(loss, random)
	if m.store != nil {
		m.kill()
	}
	m.volumes = after
	must(m.t, errors.Join(os.RemoveAll(filepath.Dir(m.memory)), os.Mkdir(filepath.Dir(m.memory), 0o700)))
	return m
}

func (m *machine) takeOver(o Options) error {
	standby, err := OpenStandby(o)
	if err != nil {
		return err
	}
	old := m.store
	must(m.t, old.PrepareHandOver(time.Hour, time.Hour))
	fd, err := unix.Dup(int(old.HandOver().Fd()))
	must(m.t, errors.Join(err, old.Abandon()))
	s, err := standby.Inherit(os.NewFile(uintptr(fd), "lock"))
	must(m.t, err)
	m.adopt(s)
	return nil
}

// moveToFlash moves every value that can go there, if the run has flash.
func (m *machine) moveToFlash() {
	for moving := m.store.HasFlash(); moving; {
		moving = m.store.cache.Flash.Step()
	}
}

// do runs commands, and reports whether they were answered as done.
func (m *machine) do(commands func(w *cache.Worker)) bool {
	m.worker.Enter()
	commands(m.worker)
	ticket := m.worker.TakeTicket()
	m.worker.Leave()
	return ticket == 0 || m.store.Gate().Wait(ticket) == persist.Send
}

func (m *machine) trySet(key, value string) bool {
	return m.do(func(w *cache.Worker) { w.Store(w.Key([]byte(key)), &cache.StoreOp{}, []byte(value), new(cache.Item)) })
}

func (m *machine) set(key, value string) *machine {
	m.t.Helper()
	if !m.trySet(key, value) {
		m.t.Fatalf("setting %s was refused", key)
	}
	return m
}

// get returns "" for a miss.
func (m *machine) get(key string) (value string) {
	answered := m.do(func(w *cache.Worker) {
		var item cache.Item
		if w.Get(w.Key([]byte(key)), &cache.GetOp{}, &item) == cache.OK {
			value = string(item.Value)
		}
	})
	if !answered {
		return ""
	}
	return value
}

func (m *machine) expect(key, want string) *machine {
	m.t.Helper()
	if got := m.get(key); got != want {
		m.t.Fatalf("%s has %.20q, want %.20q, after the start %+v\n%s", key, got, want, m.store.Origin(), &m.log)
	}
	return m
}

func (m *machine) expectLog(text string) {
	m.t.Helper()
	if !strings.Contains(m.log.String(), text) {
		m.t.Errorf("the log lacks %q:\n%s", text, &m.log)
	}
}

// deleteOffline is warmctl delete. It reports false if there was no cache to edit.
func (m *machine) deleteOffline(path, key string) (bool, error) {
	o := m.options(flags{})
	l := Locate(path, Options{StateDir: o.StateDir, FS: o.FS, Cache: cache.Config{Clock: o.Cache.Clock, Log: o.Cache.Log}})
	if l.Newest == "" {
		return false, nil
	}
	locked, err := Lock(m.t.Context(), l.Options)
	if err != nil {
		return false, err
	}
	if locked.Newest() != l.Newest {
		return false, errors.Join(fmt.Errorf("the newest copy was %q, and is %q", l.Newest, locked.Newest()), locked.Release())
	}
	return true, locked.Delete(m.t.Context(), []hash.Hash{locked.Hash([]byte(key))})
}

// crash is what a kill at one moment leaves.
type crash struct {
	volumes volumes
	memory  map[string][]byte
	inodes  string // a folder of links to the memory files, which keep their identity
}

func (m *machine) crashNow(loss disktest.Loss, random *rand.Rand) *crash {
	dir := filepath.Dir(m.memory)
	c := &crash{m.volumes.afterPowerCut(loss, random), map[string][]byte{}, filetest.Dir(m.t)}
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		c.memory[entry.Name()], _ = os.ReadFile(path)
		if err := os.Link(path, filepath.Join(c.inodes, entry.Name())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			m.t.Error(err)
		}
	}
	return c
}

// rewind ends the run, and puts the machine back as the crash left it.
func (m *machine) rewind(c *crash) {
	m.reboot()
	m.volumes = c.volumes
	for name, contents := range c.memory {
		path := filepath.Join(filepath.Dir(m.memory), name)
		must(m.t, errors.Join(os.Rename(filepath.Join(c.inodes, name), path), os.WriteFile(path, contents, 0o600)))
	}
}

// startAndCrash starts a run, and kills it just before its nth write to a disk. It reports false,
// and leaves the run going, if the start has fewer.
func (m *machine) startAndCrash(f flags, n int64, loss disktest.Loss, random *rand.Rand) (crashed bool) {
	var ops atomic.Int64
	var left atomic.Pointer[crash]
	m.volumes.intercept(func(op disktest.Op) error {
		if op.Kind != disktest.OpRead && ops.Add(1) == n {
			left.Store(m.crashNow(loss, random))
		}
		return nil
	})
	f.role = Server // So that nothing but the start writes to the memory meanwhile.
	m.start(f)
	if m.store.saver != nil && f.checkpoints {
		must(m.t, m.store.saver.Checkpoint(m.t.Context()))
	}
	m.volumes.intercept(nil)
	if left.Load() == nil {
		return false
	}
	m.rewind(left.Load())
	return true
}
