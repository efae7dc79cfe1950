package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/keylist"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

type deleteVerb struct {
	writing
	Keys []string `arg:"" optional:"" sep:"none" help:"Keys, in which \\xNN stands for a byte. With -p or --server, every argument is a key."`
	filterFlags
	KeysFrom path `placeholder:"PATH" help:"The keys in this file, one a line; - is standard input."`
	keyListFlags
	DryRun bool `help:"List the keys that would go, and change nothing."`

	Server []string `placeholder:"HOST[:PORT]" help:"Delete on this running server, and not in a file. May be repeated. The flags below are for it."`
	connectionFlags
}

func (v *deleteVerb) Run(c *console) error {
	if len(v.Server) > 0 {
		return v.deleteOnServers(c)
	}
	if v.wantsTLS() || v.User+v.PasswordFile != "" {
		return errors.New("--user, --password-file and the TLS flags need --server")
	}
	guessed := v.Port == 0 && v.startsWithKey(c)
	if guessed || v.Port != 0 && v.File != "" {
		v.Keys = slices.Insert(v.Keys, 0, v.takeArgument())
	}
	selection, err := v.selection()
	if err != nil {
		return err
	}
	defer selection.List.Close()
	var deleted edit.Deleted
	err = v.edit(c, func(e edit.Editor) (err error) {
		if guessed {
			c.note(fmt.Sprintf("there is no file %q, so it is taken for a key in %s", v.Keys[0], e.Path))
		}
		deleted, err = v.delete(c, e, selection)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) && v.File != "" {
		return fmt.Errorf("%w: if it is a key in the default cache, add -p %d", err, defaultPort)
	}
	if err != nil {
		return err
	}
	err = show(c, v.JSON, deleted, printDeleted)
	if err := v.explainMissing(c, deleted.MissingKeys); err != nil {
		return err
	}
	noteUnmatched(c, deleted)
	return err
}

// startsWithKey reports whether the first argument cannot well be meant as a file.
// Where it can, a mistyped name must not send the deletion to another cache.
func (v *deleteVerb) startsWithKey(c *console) bool {
	_, err := os.Lstat(string(v.File))
	return v.File != "" && err != nil && !strings.ContainsAny(string(v.File), "/.") && !v.hasSelectingFlag() && len(c.defaultFiles(defaultPort)) > 0
}

func (v *deleteVerb) hasSelectingFlag() bool {
	return len(v.Prefix) > 0 || v.Match != nil || v.KeysFrom != ""
}

func (v *deleteVerb) selection() (s edit.Selection, err error) {
	switch {
	case len(v.Keys) == 0 && !v.hasSelectingFlag():
		return s, fmt.Errorf("nothing to delete: give keys after the file or after -p %d, or --prefix, --match or --keys-from", defaultPort)
	case slices.Contains(v.Prefix, "") || v.Match != nil && *v.Match == "":
		return s, errors.New("an empty --prefix or --match would delete everything: to do that, remove the file")
	}
	for _, spelling := range v.Keys {
		key, err := keylist.ParseKey(spelling)
		if err != nil {
			return s, err
		}
		s.Keys = append(s.Keys, key)
	}
	if s.Filter, err = v.filter(); err != nil {
		return s, err
	}
	s.List, err = v.readKeyList(v.KeysFrom)
	return s, err
}

func (v *deleteVerb) delete(c *console, e edit.Editor, s edit.Selection) (edit.Deleted, error) {
	if !v.DryRun {
		return e.Delete(s)
	}
	return e.PreviewDelete(s, func(key []byte) {
		if !v.JSON {
			c.stream()
			fmt.Fprintln(c.out, keylist.Line(key))
		}
	})
}

func printDeleted(w io.Writer, d edit.Deleted) {
	action := "deleted"
	if d.DryRun {
		action = "would delete"
	}
	fmt.Fprintln(w, action, printable.Count(d.DeletedItems, "item"))
	printIfAny(w, d.MissingKeys, "key", "had no item")
}

func noteUnmatched(c *console, d edit.Deleted) {
	if d.DeletedItems == 0 {
		c.note("nothing matched: warmctl keys shows how the keys are spelled")
		return
	}
	for _, prefix := range d.UnmatchedPrefixes {
		c.note("nothing matched --prefix " + printable.Key(prefix))
	}
}
