package store

import (
	"slices"

	"github.com/warmcached/warmcached/mmapstore"
)

// copyInfo is what a start knows of one copy of the cache: a memory file, or a save.
type copyInfo struct {
	isSave bool
	label  mmapstore.Label // zero if nothing has labelled it
	// usable is false for a copy that is damaged, incomplete or too old by its own account, and
	// for one that this run was not given. Its label still counts against the others.
	usable bool
	// lastUsed is when a server last started on a memory file, or last committed a save.
	lastUsed mmapstore.Seconds
}

// verdict says why a copy is used, or why not.
type verdict uint8

const (
	chosen     verdict = iota
	equal              // as new as the chosen one
	unusable           // see copyInfo.usable
	superseded         // another copy shows a run that this one did not take part in
	retired            // the record says that a run went on without it
)

// newest gives each copy its verdict. At most one is chosen: the first that is usable and that
// nothing speaks against. So the copies must come in the order of preference.
func newest(copies []copyInfo, retiredCaches []uint64) []verdict {
	verdicts := make([]verdict, len(copies))
	for i, c := range copies {
		switch {
		case slices.ContainsFunc(copies, c.supersededBy):
			verdicts[i] = superseded
		case slices.Contains(retiredCaches, c.label.Cache):
			verdicts[i] = retired
		case !c.usable:
			verdicts[i] = unusable
		case slices.Contains(verdicts[:i], chosen):
			verdicts[i] = equal
		}
	}
	return verdicts
}

func (c copyInfo) supersededBy(other copyInfo) bool {
	mine, theirs := c.label, other.label
	// Two runs take one number only if neither could see the other, and then each has missed changes.
	if mine.Cache == theirs.Cache && mine.Cache != 0 && (theirs.Run > mine.Run || theirs.Run == mine.Run && theirs.RunID != mine.RunID) {
		return true
	}
	// Labels cannot order the copies of two caches, and an older release leaves none. But a
	// server that started on the memory file after a save's last commit did not use that save.
	waitsForFirstRun := theirs.Cache != 0 && theirs.Run == 0
	return c.isSave && !other.isSave && !waitsForFirstRun && other.lastUsed > c.lastUsed
}
