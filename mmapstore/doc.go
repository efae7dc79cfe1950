// Package mmapstore is the cache file: its lock, its mapping, its superblock
// and the table that says whom each page belongs to. It leaves what the pages hold
// to the slabs, lru and hash packages.
//
// It is for authors of tools that look inside a cache file, and for those who work
// on the engine. To store and fetch items, talk to the server instead.
//
// # Where to start
//
// To read a file, [Open] it with [Options.ReadOnly], ask [File.Status] whether it can
// be trusted, and pass it to the recovery package, which walks its items. To write
// one, follow Open with [File.Begin] to keep its contents or [File.Format] to empty
// it; get pages from [File.Take]; and end with [File.Close].
//
// # Layout
//
// The file is a run of 32 KiB pages, grouped into zones of 16 MiB. The first
// page of each zone describes that zone, so the file grows by appending:
//
//	| zone 0                        | zone 1                        |
//	| meta | page 1 | ... | page 511| meta | page 513 | ...         |
//
//	meta: | superblock | expiry hints | page table | 2 shard headers | superblock | page table |
//
// The superblock (zone 0 only) and the page table are stored twice, in
// different 4 KiB blocks, and each copy carries its own check.
//
// With [Options.AllocateInBackground] the file is sparse: only its meta pages, and the pages
// that have been taken or soon may be, have storage.
//
// Every store to the mapping goes through a [View]. A process can be killed
// between any two of them; the Commit stores are the ones that order the rest.
//
// A [File] is safe for concurrent use. It does not guard what pages and shard
// headers hold: that is for the lock of the shard that owns them.
package mmapstore
