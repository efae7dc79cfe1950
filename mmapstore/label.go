package mmapstore

// Label says which cache a copy belongs to, and which run last wrote it. A run is one use of
// the cache that may change it. Versions 0.1.0 and 0.2.0 clear the label of a file that they write.
type Label struct {
	Cache uint64 // random; the same in every copy of one cache
	Run   uint64 // counts the runs; zero while the file waits for its first
	RunID uint64 // random; tells apart two runs that took the same number
}

// Label returns the file's label.
func (f *File) Label() Label {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.record.Label
}

// SetLabel changes the file's label. A kill leaves the old one or the new one.
func (f *File) SetLabel(label Label) { f.updateRecord(func(r *record) { r.Label = label }) }
