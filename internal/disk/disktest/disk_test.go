package disktest

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/internal/disk"
)

func sectors(fills string) (b []byte) {
	for _, fill := range []byte(fills) {
		b = append(b, bytes.Repeat([]byte{fill}, disk.SectorSize)...)
	}
	return b
}

// summary has a letter for each sector: its fill, or ? if it is torn.
func summary(image []byte) (s string) {
	for ; len(image) > 0; image = image[disk.SectorSize:] {
		if image[0] == image[disk.SectorSize-1] {
			s += string(rune(image[0]))
		} else {
			s += "?"
		}
	}
	return s
}

func contents(d *Disk) string {
	f, err := d.Open("/d/f", disk.ReadOnly)
	if err != nil {
		return "missing"
	}
	image := make([]byte, 4*disk.SectorSize)
	n, _ := f.ReadAt(image, 0)
	return summary(image[:n])
}

func TestPowerCutLosesOnlyWhatWasNotSynced(t *testing.T) {
	d, random := New(), rand.New(rand.NewPCG(1, 1))
	f, _ := d.Open("/d/f", disk.Create)
	expect := func(loss Loss, want string) {
		t.Helper()
		if got := contents(d.AfterPowerCut(loss, random)); got != want {
			t.Errorf("%v left %q, want %q", loss, got, want)
		}
	}
	_, _ = f.WriteAt(sectors("aaa"), 0)
	_ = f.Sync()
	expect(LoseAll, "missing")
	_ = d.SyncFolder("/d")
	_, _ = f.WriteAt(sectors("bb"), 0)
	expect(LoseAll, "aaa")
	expect(LoseNone, "bba")
	onDisk, onImage := map[string]bool{}, map[string]bool{}
	for range 200 {
		onDisk[contents(d.AfterPowerCut(Tear, random))] = true
		onImage[summary(Survivors(Tear, random, sectors("aaa"), sectors("bba")))] = true
	}
	for _, seen := range []map[string]bool{onDisk, onImage} {
		if len(seen) != 9 || !seen["aba"] || !seen["b?a"] {
			t.Errorf("outcomes: %v", seen)
		}
	}

	d.Intercept(ReadOnly)
	if err := f.Sync(); !errors.Is(err, syscall.EROFS) {
		t.Errorf("a sync on a read-only disk: %v", err)
	}
	d.Intercept(Full)
	if _, err := f.WriteAt(sectors("cc"), 2*disk.SectorSize); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("growing on a full disk: %v", err)
	}
	_ = f.Sync()
	expect(LoseAll, "aaa") // The failed sync lost the writes for good.
}
