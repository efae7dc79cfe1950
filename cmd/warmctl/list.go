package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/mmapstore"
)

type listVerb struct {
	Port port `short:"p" placeholder:"PORT" help:"Only the files of servers on this port."`
	JSON bool `help:"Print JSON."`
}

// The states of a file that cannot be opened as a cache.
const (
	foreign      inspect.State = "foreign"
	newer        inspect.State = "newer"
	inaccessible inspect.State = "inaccessible"
)

// listedFile is a default cache file.
type listedFile struct {
	Path       string        `json:"path"`
	FileBytes  int64         `json:"file_bytes"`
	AgeSeconds int64         `json:"age_seconds"` // since it last served, or else was written
	State      inspect.State `json:"state"`
	Items      int64         `json:"items"`
}

type fileList struct {
	Files []listedFile `json:"files"`
}

func (v *listVerb) Run(c *console) error {
	list := fileList{c.listFiles(v.Port)}
	if len(list.Files) == 0 && !v.JSON {
		c.note("there are no default cache files in " + c.cacheBase)
		return nil
	}
	return show(c, v.JSON, list, func(w io.Writer, list fileList) { printFiles(w, list.Files) })
}

func (e environment) listFiles(p port) []listedFile {
	files := []listedFile{}
	for _, name := range e.defaultFiles(p) {
		if stat, err := os.Stat(name); err == nil { // Or it has just been removed.
			files = append(files, describeFile(name, stat, e.clock()))
		}
	}
	return files
}

func describeFile(name string, stat os.FileInfo, now time.Time) listedFile {
	file, used := listedFile{Path: name, FileBytes: stat.Size()}, new(stat.ModTime().Unix())
	err := inspect.Read(name, inspect.Options{Now: now, Unlocked: true}, func(f *inspect.File) error {
		info := f.Info(0)
		file.State = info.State
		if info.Contents != nil {
			file.Items, used = info.Items, cmp.Or(info.ServedAt, info.CreatedAt, used)
		}
		return nil
	})
	switch {
	case errors.Is(err, mmapstore.ErrForeign):
		file.State = foreign
	case errors.Is(err, mmapstore.ErrNewer):
		file.State = newer
	case err != nil:
		file.State = inaccessible
	}
	file.AgeSeconds = max(0, now.Unix()-*used)
	return file
}

func printFiles(w io.Writer, files []listedFile) {
	t := newTable(w)
	defer t.end()
	t.row("FILE", "SIZE", "ITEMS", "AGE", "STATE")
	for _, f := range files {
		t.row(printable.Key([]byte(f.Path)), printable.Bytes(f.FileBytes), comma(f.Items), printable.Seconds(f.AgeSeconds), fmt.Sprint(f.State))
	}
}
