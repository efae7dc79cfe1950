package cache

// Inspect runs f between Enter and Leave, for upkeep that is not a client's and so
// must not slow the background work down.
func (w *Worker) Inspect(f func()) {
	w.enterQuietly()
	defer w.Leave()
	f()
}
