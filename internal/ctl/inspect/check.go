package inspect

import (
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// Verdict is the outcome of a check.
type Verdict string

// The verdicts.
const (
	Sound   Verdict = "sound"   // at most the leftovers of a kill
	Damaged Verdict = "damaged" // some bytes are not as they were written
	Unsafe  Verdict = "unsafe"  // its pages may be of mixed age, whatever else was found
)

// Findings sum up a pass over a whole file.
type Findings struct {
	Verdict      Verdict `json:"verdict"`
	Items        int64   `json:"items"`
	ItemBytes    int64   `json:"item_bytes"`
	ExpiredItems int64   `json:"expired_items"`
	FlushedItems int64   `json:"flushed_items"`
	LostItems    int64   `json:"lost_items"`
	Damage       int64   `json:"damage"`
	Leftovers    int64   `json:"leftovers"`

	Warnings []string `json:"-"` // what the pass could not cover
}

// NewFindings judges a file by its condition and the report of its pass.
func NewFindings(condition mmapstore.Condition, r recovery.Report) Findings {
	verdict := Sound
	if mixedAge(condition) {
		verdict = Unsafe
	} else if r.Damage > 0 {
		verdict = Damaged
	}
	return Findings{verdict, r.Items, r.Bytes, r.Expired, r.Flushed, r.Lost, r.Damage, r.Leftovers, nil}
}

// PassOptions returns the options for a pass over a whole file that tells its progress.
func PassOptions(file *mmapstore.File, options Options, onFault func(Fault)) recovery.Options {
	done, total := int64(0), int64(file.Superblock().Shards)
	return recovery.Options{
		Wall: mmapstore.Seconds(options.Now.Unix()), OnFault: withKeys(file, onFault),
		OnShard: func(*recovery.Shard) {
			done++
			options.Progress(progress.Shards.Of("checking"), done, total)
		},
	}
}

// Check runs the pass on every shard, on all cores.
func (f *File) Check(onFault func(Fault)) (Findings, error) {
	var report recovery.Report
	err, condition := f.noCache, f.store.Status().Condition
	switch {
	case condition == mmapstore.Unreadable:
		report, err = f.checkSuperblocks(withKeys(f.store, onFault)), nil
	case err != nil:
	case f.live:
		report = f.checkLive(withKeys(f.store, onFault))
	default:
		report, err = recovery.Check(f.store, PassOptions(f.store, f.Options, onFault))
	}
	findings := NewFindings(condition, report)
	if f.inUse {
		findings.Warnings = []string{"the file is in use, so the check is best effort: it covers the chunks, but not the index or the lists"}
	}
	if missed := f.omitted.shards; missed > 0 {
		findings.Warnings = append(findings.Warnings, printable.Count(missed, "shard")+" changed too fast to be checked")
	}
	if err == nil {
		f.checkFlash(&findings, onFault)
	}
	return findings, err
}

func (f *File) checkSuperblocks(onFault func(recovery.Fault)) (report recovery.Report) {
	damaged := f.store.Status().DamagedSuperblocks
	if len(damaged) == 0 { // Both are zeros.
		damaged = []mmapstore.Offset{0}
	}
	for _, off := range damaged {
		report.Damage++
		onFault(recovery.Fault{Offset: off, Kind: recovery.BadSuperblock, Damage: true})
	}
	return report
}

func (f *File) checkLive(onFault func(recovery.Fault)) (total recovery.Report) {
	w := f.newWalker()
	for range w.eachShard {
		total.Add(w.liveReport(onFault))
	}
	return total
}
