package inspect

import "github.com/warmcached/warmcached/internal/ctl/printable"

// omitted counts what the walks so far have had to leave out.
type omitted struct {
	faults   int64 // of damage
	items    int64 // lost to that damage
	shards   int64 // that a live server changed too fast to be read
	unqueued int64 // sound items that a walk of the queues did not reach
}

// Warnings implements [Source].
func (f *File) Warnings() []string {
	status, left, warnings := f.store.Status(), f.omitted, []string{}
	warn := func(applies bool, warning string) {
		if applies {
			warnings = append(warnings, warning)
		}
	}
	warn(f.inUse, "the file is in use, so this view is best effort: items that changed meanwhile may be missing or shown twice")
	warn(mixedAge(status.Condition), "the file is unsafe, after a power loss, a rollback or a copy while open: deleted and replaced values may show")
	warn(status.MissingBytes > 0, "the file is truncated: its last "+printable.Bytes(status.MissingBytes)+" are missing")
	warn(left.faults > 0, "the file is damaged: "+printable.Count(left.faults, "fault")+" met and "+
		printable.Count(left.items, "item")+" left out; warmctl check lists the faults")
	warn(left.shards > 0, printable.Count(left.shards, "shard")+" changed too fast to be read")
	warn(left.unqueued > 0, "the stored links do not reach "+printable.Count(left.unqueued, "item")+", which warmctl keys lists")
	return append(warnings, f.flash.warnings()...)
}
