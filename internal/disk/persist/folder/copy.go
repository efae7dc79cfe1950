package folder

import (
	"errors"
	"io"

	"github.com/warmcached/warmcached/internal/disk"
)

// CopyFrom replaces the folder's save by that of another. A power cut leaves this folder
// with its old manifest, or with the whole copy.
func (f *Folder) CopyFrom(source *Folder) error {
	m := source.manifest
	m.Cache = NewID() // So that the record can speak against the source alone.
	if err := f.prepare(); err != nil {
		return f.describe(err)
	}
	err := f.copyFile(source, itemsPrefix, m.Items.ID, m.Items.Size)
	if err == nil && m.Journal.ID != 0 {
		err = f.copyFile(source, journalPrefix, m.Journal.ID, m.Journal.fileLen())
	}
	if err == nil {
		err = f.fs.SyncFolder(f.path)
	}
	if err != nil {
		return errors.Join(f.describe(err), f.Sweep(f.manifest.Items.ID, f.manifest.Journal.ID))
	}
	return f.Commit(m)
}

func (f *Folder) copyFile(source *Folder, prefix string, id uint64, size int64) error {
	const step = 1 << 20
	in, err := source.fs.Open(source.dataPath(prefix, id), disk.ReadOnly|disk.Direct)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := f.fs.Open(f.dataPath(prefix, id), disk.Create|disk.Direct)
	if err != nil {
		return err
	}
	defer out.Close()
	buffer := disk.Buffer(step)
	for offset := int64(0); offset < size; offset += step {
		b := buffer[:disk.AlignUp(min(step, size-offset), disk.PageSize)]
		n, err := in.ReadAt(b, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		clear(b[n:])
		if _, err := out.WriteAt(b, offset); err != nil {
			return err
		}
	}
	return out.Sync()
}
