// Package flash keeps values in files on a fast disk. It knows nothing of a cache.
//
// Values are appended to a log, whose positions are never used twice. The log is cut into
// segments, and each segment lies in some slot of one of the files:
//
//	log     … | 7041 | 7042 | 7043 | …        a record can span segments
//	              ╲      ╲______╲____
//	file    | label, manifest, table | slot 0 | slot 1 | slot 2 | … | table, label |
//
// A record's checksum is salted with its position. So a slot can be given to another
// segment at any moment: a [Ref] to what it held then fails, and never reads other bytes.
// No order of writes and no sync is needed for that.
//
// Each file is a device, with a state of its own. One whose disk fails or stalls is left out
// of new writes and of syncs, until [Store.Retry] finds that it works again.
//
// Slots can also hold the files of a persist folder: see [Store.Folder]. Those do rely
// on syncs, which is why the table has two copies. docs/contributing/formats.md has the bytes.
//
// Locks are taken in this order: logWriter.mu, folderFile.mu or Store.retrying; table.writing;
// handle.syncing or slotMap.mu; table.mu or device.mu. Those from slotMap.mu on are never held
// while the disk works, and nor is reader.mu, which is taken alone.
package flash
