package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/mmapstore"
)

type pruneVerb struct {
	listVerb
	OlderThan time.Duration `placeholder:"TIME" help:"Only the files that have not served for this long."`
	DryRun    bool          `help:"List the files that would go, and remove none."`
}

type pruned struct {
	fileList
	FreedBytes int64 `json:"freed_bytes"`
	DryRun     bool  `json:"dry_run"`
}

func (v *pruneVerb) Run(c *console) error {
	result := pruned{fileList: fileList{[]listedFile{}}, DryRun: v.DryRun}
	var failures error
	for _, file := range c.listFiles(v.Port) {
		if !v.takes(c, file) {
			continue
		}
		var err error
		if !v.DryRun {
			err = edit.Remove(file.Path)
		}
		switch {
		case err == nil:
			result.Files, result.FreedBytes = append(result.Files, file), result.FreedBytes+file.FileBytes
		case errors.Is(err, mmapstore.ErrInUse), errors.Is(err, fs.ErrNotExist): // It has changed since it was listed.
		default:
			failures = errors.Join(failures, err)
		}
	}
	return errors.Join(show(c, v.JSON, result, printPruned), failures)
}

func (v *pruneVerb) takes(c *console, file listedFile) bool {
	if file.State == foreign || file.State == newer || file.State == inaccessible {
		c.note(fmt.Sprintf("left %q, which is %s: remove it yourself if nothing needs it", file.Path, file.State))
		return false
	}
	return file.State != inspect.InUse && file.AgeSeconds >= int64(v.OlderThan.Seconds())
}

func printPruned(w io.Writer, p pruned) {
	if len(p.Files) > 0 {
		printFiles(w, p.Files)
	}
	action := "removed"
	if p.DryRun {
		action = "would remove"
	}
	fmt.Fprintf(w, "%s %s, %s in all\n", action, printable.Count(int64(len(p.Files)), "unused file"), printable.Bytes(p.FreedBytes))
}
