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
//
// # When a file is not trusted
//
// The kernel writes dirty pages back in any order, so after a power cut the file can hold a deleted
// item beside later changes. The superblock is synced as open before the first change, and as
// closed only after all data is synced. A file that is open under another boot id, or under another
// inode or birth time, is therefore not trusted.
//
// A volume can lose writes within one boot too:
//
//   - A filesystem that failed has lost what it had not written back. ext4, XFS and F2FS make a
//     folder in /sys/fs each time that they are mounted from their device, but not for a
//     container's bind mount. An open file is not trusted if that folder's inode number has
//     changed.
//   - A volume that was rolled back looks sound in itself. So a server notes the time of each write
//     of the superblock, about one a second, in /dev/shm/.warmcached-witness-UID. A file that is
//     older than its note is not trusted, unless it is closed and was copied into place since, as a
//     backup is.
package mmapstore
