package mmapstore

// StalePeriod is a stretch of cache time over which inherited items expire. The zero value is none.
type StalePeriod struct{ From, Until Seconds }

// Staleness is what starts with --max-stale have decided. Each such start begins a period, which
// is then written into the items' expiries a shard at a time. A shard's header has the id of
// the last period that its items have.
type Staleness struct {
	ID, PreviousID uint32      // random, of the last two periods; zero for none
	Latest         StalePeriod // the one with ID
	Pending        StalePeriod // the strictest of all that some shard may lack
}

// Staleness returns the file's periods.
func (f *File) Staleness() Staleness {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.record.Staleness
}

// SetStaleness changes the file's periods. A kill leaves the old ones or the new ones. While one
// is pending, older releases refuse the file: they would serve its items for too long.
func (f *File) SetStaleness(s Staleness) {
	f.updateRecord(func(r *record) {
		r.Staleness, r.Required = s, r.Required&^featurePendingPeriod
		if s.Pending != (StalePeriod{}) {
			r.Required |= featurePendingPeriod
		}
	})
}
