package persist

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// plan is what a run does with the items that it finds in the folder.
type plan struct {
	manifest    folder.Manifest
	keep        bool        // they are current, apart from the journal's keys and unjournaled
	load        bool        // the memory lacks some of them
	rewrite     bool        // the next checkpoint must be a base
	unjournaled []hash.Hash // keys that changed just before a kill or a takeover
}

// planFor adds the --max-stale periods that have begun since the manifest was committed. They
// apply to all of its items, so new items must go to a new base.
func planFor(r *Run) plan {
	p := planItems(r)
	m := &p.manifest
	m.Pending = maxstale.Merge(m.Pending, maxstale.After(r.Cache.File().Staleness(), m.PeriodID))
	p.rewrite = p.rewrite || m.Pending != maxstale.Period{}
	return p
}

// planItems keeps the items of a folder that is not the newest copy only if the link shows
// that it knows every key which has changed since.
func planItems(r *Run) plan {
	m, link, super := r.Folder.Manifest(), r.Link, r.Cache.File().Superblock()
	if r.Load {
		return plan{manifest: m, keep: true, load: true}
	}
	if link.load.RunID == m.RunID && m.RunID != 0 { // The last run ended before it could commit this.
		m.RunID, m.Epoch, m.Loading, m.State = link.owner.RunID, link.load.Epoch, true, folder.Serving
	}
	p := plan{manifest: m}
	sameRun := r.Origin.HasItems() && link.describes(r.Origin.Previous) && link.owner.RunID == m.RunID && m.Cache == r.Label.Cache
	sameItems := m.Items.ID != 0 && m.Seed == super.Seed && m.Epoch == super.Epoch && !m.FlushAt.Reached(super.Clock)
	switch {
	case !sameRun || !sameItems:
	case m.State == folder.Saved:
		p.keep = true
	default:
		p.keep, p.load, p.rewrite, p.unjournaled = link.complete, link.complete && m.Loading, true, link.unjournaled
	}
	p.keep = p.keep && (p.load || r.Checkpoint > 0)
	return p
}
