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
//
// # Why no fault gives a wrong value
//
//   - A slot is reused, a write is lost or torn, or an older copy of the file is put back. The
//     record's checksum is salted with a position that is used only once. The read fails, and the
//     item is removed.
//   - A key is written while its value is being moved. The pointer is linked only if the key still
//     has the same bytes, or the same old pointer.
//   - A kill during a move. The table is written first, then the record, then the pointer is linked
//     as any replacement is.
//   - A power cut. The table's second copy is written only between two syncs, so one copy has all
//     that was synced. The folder's own rules do the rest.
//   - A sync fails. The segments written to that flash file since the last save or checkpoint are
//     freed. A saved pointer to one misses, or passes its checksum and is right. Each file of the
//     folder that has written to that flash file fails its next sync.
//   - A write hangs, and lands later. No slot of that flash file is given out until the write has
//     ended, and the file stays locked.
//   - A part of the folder is on a dead disk. A removal counts only once the table is synced on
//     every disk that has a part.
//   - A file is unreadable at the start, and works later. Its manifest is wiped and its table
//     emptied before it is used.
//   - The file is cut short. A part of the folder that is not whole is dropped before the file
//     grows again, so it never reads as zeros.
package flash
