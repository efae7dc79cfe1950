package store

import (
	"fmt"
	"slices"
	"testing"

	"github.com/warmcached/warmcached/mmapstore"
)

func TestNewest(t *testing.T) {
	label := func(cache, run, id uint64) mmapstore.Label { return mmapstore.Label{Cache: cache, Run: run, RunID: id} }
	memory := func(l mmapstore.Label, usable bool, started mmapstore.Seconds) copyInfo {
		return copyInfo{label: l, usable: usable, lastUsed: started}
	}
	save := func(l mmapstore.Label, usable bool) copyInfo {
		return copyInfo{isSave: true, label: l, usable: usable, lastUsed: 100}
	}
	fifth, sixth, other := label(1, 5, 50), label(1, 6, 60), label(2, 1, 10)
	for _, c := range []struct {
		name    string
		copies  []copyInfo
		retired []uint64
		want    []verdict
	}{
		{"a restart", []copyInfo{memory(fifth, true, 90), save(fifth, true)}, nil, []verdict{chosen, equal}},
		{"a reboot", []copyInfo{{}, save(fifth, true)}, nil, []verdict{unusable, chosen}},
		{"a power cut with the memory on disk", []copyInfo{memory(fifth, false, 90), save(fifth, true)}, nil, []verdict{unusable, chosen}},
		{"a kill before the load began", []copyInfo{memory(label(1, 0, 0), true, 110), save(fifth, true)}, nil, []verdict{superseded, chosen}},
		{"a kill before the first commit", []copyInfo{memory(sixth, true, 110), save(fifth, true)}, nil, []verdict{chosen, superseded}},
		{"a run on the save alone", []copyInfo{memory(fifth, true, 90), save(sixth, true)}, nil, []verdict{superseded, chosen}},
		{"that run, killed", []copyInfo{memory(fifth, true, 90), save(sixth, false)}, nil, []verdict{superseded, unusable}},
		{"a run on each, apart", []copyInfo{memory(label(1, 6, 61), true, 90), save(sixth, true)}, nil, []verdict{superseded, superseded}},
		{"a run of 0.1.0, and a power cut", []copyInfo{memory(label(0, 0, 0), false, 110), save(fifth, true)}, nil, []verdict{unusable, superseded}},
		{"a save of another cache", []copyInfo{memory(fifth, true, 90), save(other, true)}, nil, []verdict{chosen, equal}},
		{"a folder added to flash", []copyInfo{{}, {isSave: true}, save(fifth, true)}, nil, []verdict{unusable, unusable, chosen}},
		{"a disk that was away", []copyInfo{memory(fifth, true, 90), save(fifth, true)}, []uint64{1}, []verdict{retired, retired}},
		{"a backup of another cache", []copyInfo{{}, save(other, true)}, []uint64{1}, []verdict{unusable, chosen}},
	} {
		if got := newest(c.copies, c.retired); !slices.Equal(got, c.want) {
			t.Errorf("%s: the verdicts are %v, want %v", c.name, got, c.want)
		}
	}
}

// Every memory file, with every two saves, under every record.
func TestNewestOverAllCombinations(t *testing.T) {
	var memories, saves []copyInfo
	for _, label := range []mmapstore.Label{{}, {Cache: 1}, {Cache: 1, Run: 1, RunID: 1}, {Cache: 1, Run: 2, RunID: 2}, {Cache: 1, Run: 2, RunID: 3}, {Cache: 2, Run: 1, RunID: 4}} {
		for _, usable := range []bool{false, true} {
			saves = append(saves, copyInfo{true, label, usable, 100})
			memories = append(memories, copyInfo{false, label, usable, 90}, copyInfo{false, label, usable, 110})
		}
	}
	for _, memory := range memories {
		for _, first := range saves {
			for _, second := range saves {
				for _, record := range [][]uint64{nil, {1}, {2}} {
					if problem := checkChoice([]copyInfo{memory, first, second}, record); problem != "" {
						t.Fatalf("%+v, %+v, %+v with %v retired: %s", memory, first, second, record, problem)
					}
				}
			}
		}
	}
}

// checkChoice wants the first copy that took part in every run which any copy shows.
func checkChoice(copies []copyInfo, record []uint64) string {
	want := slices.IndexFunc(copies, func(c copyInfo) bool {
		ok := c.usable && !slices.Contains(record, c.label.Cache)
		for _, other := range copies {
			if c.label.Cache != 0 && other.label.Cache == c.label.Cache {
				ok = ok && (other.label == c.label || other.label.Run < c.label.Run)
			}
		}
		memory := copies[0]
		return ok && (!c.isSave || memory.lastUsed <= c.lastUsed || memory.label == mmapstore.Label{Cache: 1})
	})
	verdicts := newest(copies, record)
	got := slices.Index(verdicts, chosen)
	if got != want || slices.Contains(verdicts[got+1:], chosen) {
		return fmt.Sprintf("the verdicts are %v, want copy %d", verdicts, want)
	}
	return ""
}
