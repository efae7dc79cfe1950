package edit

import (
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/internal/store"
)

// pathWithItems returns the editor's path, or the newest copy's if that is a save with no items.
func (e Editor) pathWithItems() string {
	if l := e.locate(); l.Empty && l.Newest != "" {
		return l.Newest
	}
	return e.Path
}

// repairSave writes a damaged save anew: from its memory file if that is the newest copy, and
// else from the items that can still be read.
func (e Editor) repairSave(onFault func(inspect.Fault)) (inspect.Findings, error) {
	findings, err := e.checkSave("", onFault)
	if err != nil || findings.Verdict == inspect.Sound {
		return findings, err
	}
	return findings, use(e.locate().Options, Layout{}, func(*store.Store) error { return nil })
}

// checkSave returns what a repair would find. Unless output is empty, it also writes a cache file
// there with the items that can be read.
func (e Editor) checkSave(output string, onFault func(inspect.Fault)) (findings inspect.Findings, err error) {
	err = inspect.ReadFolder(e.Path, e.inspectOptions(), func(save *inspect.Folder) error {
		findings, err = save.Check(onFault)
		if err != nil || output == "" {
			return err
		}
		file, err := staged.Create(output)
		if err != nil {
			return err
		}
		defer file.Discard()
		if err := save.Unpack(file.Name()); err != nil {
			return file.Explain(err)
		}
		return file.Add()
	})
	return findings, err
}
