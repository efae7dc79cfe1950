package flash

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/internal/disk/disktest"
)

// faultModel runs a store on two disks that fail and recover at random.
type faultModel struct {
	t       *testing.T
	random  *rand.Rand
	disk    *disktest.Disk
	store   *Store
	faults  map[string]func(disktest.Op) error // by path
	batches [][]Ref
	saved   string // the last items file whose save succeeded
	saves   int
}

func (m *faultModel) start(d *disktest.Disk) {
	d.Intercept(func(op disktest.Op) error {
		if fault := m.faults[op.Path]; fault != nil {
			return fault(op)
		}
		return nil
	})
	m.disk, m.store = d, open(m.t, d, fileA, fileB)
	if m.store.Failing() > 0 { // A run that starts without a disk gives the save up.
		m.saved = ""
	}
}

func (m *faultModel) changeFault() {
	path := []string{fileA.Path, fileB.Path}[m.random.IntN(2)]
	m.faults[path] = []func(disktest.Op) error{
		nil, nil, nil, nil, disktest.Dead(path), disktest.ReadOnly,
		failing(path, disktest.OpSync, syscall.EIO), failing(path, disktest.OpWrite, syscall.ENOSPC),
	}[m.random.IntN(8)]
}

func (m *faultModel) reclaim() {
	segments, sealed := m.store.Segments()
	for _, segment := range segments[:sealed] {
		if segment.Writable && m.store.Usage().Free < 6 {
			m.store.Release(segment.Number)
		}
	}
}

func (m *faultModel) write() {
	m.store.Retry()
	var b Batch
	b.Add([]byte("key"), valueOf(0, m.random.IntN(minSegmentLen/2)))
	err := m.store.Write(&b, 0)
	for try := 0; try < 2 && errors.Is(err, ErrFull); try++ { // The first room may be on a disk that then fails.
		m.reclaim()
		err = m.store.Write(&b, 0)
	}
	if err != nil {
		if m.faults[fileA.Path] == nil || m.faults[fileB.Path] == nil {
			m.t.Fatalf("a write fails though one disk works: %v", err)
		}
		return
	}
	_, ref := b.At(0)
	m.batches = append(m.batches[max(len(m.batches)-5, 0):], []Ref{ref})
}

func (m *faultModel) save() {
	m.saves++
	name := fmt.Sprintf("items-%016x", m.saves)
	if saveIn(m.store, name, 2) == nil {
		m.saved = name
	}
	folder, path := m.store.Folder()
	names, _ := folder.List(path)
	for _, other := range names {
		if other != m.saved && other != manifestName {
			_ = folder.Remove(path + "/" + other) // The next save tries again.
		}
	}
}

// cutPower checks the disks as a start that can read both would find them, and starts on them as they are.
func (m *faultModel) cutPower() {
	if slices.ContainsFunc(m.store.devices, func(d *device) bool { return d.staleManifest.Load() }) {
		m.saved = "" // The files have been used apart, and each may have a manifest.
	}
	after := m.disk.AfterPowerCut(disktest.Losses[m.random.IntN(3)], m.random)
	healthy := open(m.t, after.AfterPowerCut(disktest.LoseNone, nil), fileA, fileB)
	if m.saved != "" && !savedIn(healthy, m.saved, 2) {
		m.t.Fatalf("the save %s is lost", m.saved)
	}
	for _, refs := range m.batches {
		readable(m.t, healthy, refs)
	}
	m.start(after)
}

func TestDisksThatFailAtRandomGiveNoWrongRecordAndKeepEachSave(t *testing.T) {
	t.Parallel()
	for seed := range uint64(8) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := &faultModel{t: t, random: rand.New(rand.NewPCG(seed, 1)), faults: map[string]func(disktest.Op) error{}}
			m.start(disktest.New())
			steps := []func(){m.write, m.write, m.write, m.changeFault, m.changeFault, m.save, m.cutPower, func() { m.store.Sync() }}
			for range 60 {
				steps[m.random.IntN(len(steps))]()
			}
		})
	}
}
