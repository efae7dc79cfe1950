package edit

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

func (e Editor) passOptions(file *mmapstore.File, onFault func(inspect.Fault)) recovery.Options {
	return inspect.PassOptions(file, e.inspectOptions(), onFault)
}

// Repair leaves the file sound and closed, and returns what it found.
func (e Editor) Repair(onFault func(inspect.Fault)) (inspect.Findings, error) {
	e.Path = e.pathWithItems()
	if e.isSave() {
		return e.repairSave(onFault)
	}
	file, err := mmapstore.Open(e.Path, mmapstore.Options{AllocateInBackground: true})
	if err != nil {
		return inspect.Findings{}, err
	}
	report, err := recovery.Repair(file, e.passOptions(file, onFault))
	if err != nil {
		return inspect.Findings{}, errors.Join(err, file.Abandon())
	}
	if file.Status().Condition != mmapstore.Closed { // Closing it must not pass for a server's clean stop.
		file.Update(func(super *mmapstore.Superblock) { super.Killed = true })
	}
	return inspect.NewFindings(file.Status().Condition, report), file.Close()
}

// RepairCopy is [Editor.Repair] on a new file at output, and leaves the original
// as it is. With no output it only reports what a repair would find.
func (e Editor) RepairCopy(output string, onFault func(inspect.Fault)) (inspect.Findings, error) {
	if _, err := os.Lstat(output); err == nil {
		return inspect.Findings{}, fmt.Errorf("%q exists: remove it, or name another file", output)
	}
	e.Path = e.pathWithItems()
	if e.isSave() {
		return e.checkSave(output, onFault)
	}
	file, err := mmapstore.Open(e.Path, mmapstore.Options{ReadOnly: true})
	if err != nil {
		return inspect.Findings{}, err
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	report, err := recovery.Check(file, e.passOptions(file, onFault))
	if err == nil && output != "" {
		err = e.writeRepaired(file, output)
	}
	return inspect.NewFindings(file.Status().Condition, report), err
}

func (e Editor) writeRepaired(original *mmapstore.File, output string) error {
	copied, err := staged.Create(output)
	if err != nil {
		return err
	}
	defer copied.Discard()
	if err := e.repairInto(copied.File, original); err != nil {
		return fmt.Errorf("cannot copy %q to %q: %w", e.Path, output, copied.Explain(err))
	}
	return copied.Add()
}

func (e Editor) repairInto(copied *os.File, original *mmapstore.File) error {
	if err := e.copyBytes(copied, original.Size()-original.Status().MissingBytes); err != nil {
		return err
	}
	if original.Status().Condition == mmapstore.Crashed {
		if err := markOpen(copied.Name()); err != nil {
			return err
		}
	}
	e.Path = copied.Name()
	if _, err := e.Repair(nil); err != nil {
		return err
	}
	if info, err := original.LockHandle().Stat(); err == nil {
		_ = giveTo(copied, info) // Not every filesystem has owners.
	}
	return nil
}

func (e Editor) copyBytes(dst *os.File, size int64) error {
	const step = 64 << 20
	src, err := os.Open(e.Path)
	if err != nil {
		return err
	}
	defer src.Close()
	for done := int64(0); done < size; done += step {
		e.Progress(progress.Bytes.Of("copying"), done, size)
		if _, err := io.CopyN(dst, src, min(step, size-done)); err != nil {
			return err
		}
	}
	return nil
}

// markOpen marks a copy as open in its own right. A copy of a crashed file would
// count as of mixed age, but this one was taken under the lock.
func markOpen(path string) error {
	file, err := mmapstore.Open(path, mmapstore.Options{AllocateInBackground: true})
	if err != nil {
		return err
	}
	return errors.Join(file.Begin(), file.Abandon())
}
