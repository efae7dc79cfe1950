// Package persist keeps a cache beyond the machine's memory, in a folder.
//
// A [Saver] loads the folder in the background at the start, and saves to it at the stop.
// With checkpoints it also keeps the folder current in between. One rule keeps every value
// that comes back true: while the manifest calls the items current, no answer that depends on
// a change to one of their keys is sent until the journal has that key. Without checkpoints
// the items are marked as outdated instead, once.
//
//	commands ─▶ observer ─▶ tracker ─▶ committer ─▶ journal, manifest
//	               │           │ tickets     ▲
//	  touched ◀────┘           ▼             │ cuts, commits
//	     ▲                   Gate       checkpointer ─▶ items
//	  loader ◀── items         │
//	                        answers
//
// A saver has two goroutines. The owner runs the loader and the checkpointer. The syncer has the
// committer sync the journal, so that answers never wait for a load or a checkpoint.
//
// Package folder has the files. Package store opens and closes them, and decides whether they
// hold the newest copy of the cache.
//
// # Why a power cut at any point is safe
//
// Each change has a fixed order. Its syncs are marked *so*.
//
//   - A commit: write the first copy, *sync*, write the second, *sync*. A cut leaves the old
//     manifest or the new.
//   - A new file: create it, *sync the folder*, and only then name it in a commit. A cut leaves a
//     file that nothing names, which is removed.
//   - A change to a saved key: note its hash, change it, *sync the journal*, answer. A cut leaves a
//     miss; or the old value, if nobody has been told otherwise.
//   - A checkpoint: note the journal's end, write tombstones, items and index, *sync*, commit with
//     the journal starting at that end. A cut leaves the old generation with the whole journal, or
//     the new.
//   - A save or a compaction: the same, in a new file; then remove the old one. A cut leaves either
//     file.
//   - A start with checkpoints: write the old journal as tombstones, *sync*, commit with a new
//     journal. A cut leaves the same items either way.
//   - A start without: commit the state "serving" before any change or miss is answered. A cut
//     leaves the save, untouched; or nothing.
//   - delete_prefix: remove the keys from memory, commit the prefix's length if it is new, *sync
//     the journal*, answer. A cut leaves none of the keys; or all, if it was not answered.
//   - A start with --max-stale: put the period in the first commit, and load only after that. A cut
//     leaves the period; or the save as it was.
//   - flush_all: commit the state "flushed", or the time of a delayed flush; then answer. A cut
//     leaves nothing; or all, if it was not answered.
//
// A key that changes while it is being written is in the journal after the noted end, so whichever
// value was written does not count.
package persist
