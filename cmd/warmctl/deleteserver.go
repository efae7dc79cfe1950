package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/importer"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/slabs"
)

// deletedOnServers is the outcome of delete --server. Its counts are the sums of the servers'.
type deletedOnServers struct {
	edit.Deleted
	Servers []deletedOnServer `json:"servers"`
}

type deletedOnServer struct {
	Server       string `json:"server"`
	DeletedItems int64  `json:"deleted_items"`
	MissingKeys  int64  `json:"missing_keys"`
	Error        string `json:"error,omitempty"`
}

// deleteOnServers goes on after a server has failed, so that the others do not keep the keys.
func (v *deleteVerb) deleteOnServers(c *console) error {
	selection, err := v.serverSelection()
	if err != nil {
		return err
	}
	defer selection.List.Close()
	options, err := v.options()
	if err != nil {
		return err
	}
	var outcome deletedOnServers
	var failures []error
	for _, server := range v.Server {
		options.Address = server
		deleted, err := deleteOnServer(options, selection, v.countKeys(c))
		if err != nil {
			deleted.Error, failures = err.Error(), append(failures, err)
		}
		outcome.DeletedItems += deleted.DeletedItems
		outcome.MissingKeys += deleted.MissingKeys
		outcome.Servers = append(outcome.Servers, deleted)
	}
	err = show(c, v.JSON, outcome, printDeletedOnServers)
	// Each key is missing from all servers but the one that holds it.
	missing := outcome.MissingKeys - int64(len(v.Server)-1)*(v.keys+int64(len(v.Keys)))
	return errors.Join(err, errors.Join(failures...), v.explainMissing(c, missing))
}

// serverSelection refuses all that can be refused before the first server is changed.
func (v *deleteVerb) serverSelection() (s edit.Selection, err error) {
	if v.File != "" {
		v.Keys = slices.Insert(v.Keys, 0, v.takeArgument())
	}
	switch {
	case slices.Contains(v.Server, ""):
		return s, errors.New("--server needs a host, a host and a port, or the path of a Unix socket")
	case v.Port != 0:
		return s, errors.New("-p names a file: give the port in --server, as in --server localhost:11212")
	case v.Match != nil || v.DryRun:
		return s, errors.New("a server cannot do --match or --dry-run: list the keys with warmctl keys --live, and give them to --keys-from")
	case len(v.Keys) == 0 && !v.hasSelectingFlag():
		return s, errors.New("nothing to delete: give keys, --prefix or --keys-from")
	case slices.Contains(v.Prefix, ""):
		return s, errors.New("an empty --prefix would delete everything: to do that, send flush_all")
	}
	for _, spelling := range v.Prefix {
		prefix := printable.ParseKey(spelling)
		if len(prefix) > slabs.MaxKeyLength {
			return s, fmt.Errorf("a prefix has 1 to %d bytes, not %d", slabs.MaxKeyLength, len(prefix))
		}
		if err := importer.CheckPrefix(prefix); err != nil {
			return s, err
		}
	}
	return v.selection()
}

// countKeys returns a function to call for each key that is sent to one server.
func (v *deleteVerb) countKeys(c *console) func() {
	var done int64
	return func() {
		done++
		c.meter.report(progress.Keys.Of("deleting"), done, v.keys+int64(len(v.Keys)))
	}
}

func deleteOnServer(options importer.Options, s edit.Selection, sent func()) (deletedOnServer, error) {
	d, err := importer.OpenDeleter(options)
	if err != nil {
		return deletedOnServer{Server: options.Address}, err
	}
	defer d.Close()
	err = sendDeletions(d, s, sent)
	return deletedOnServer{Server: options.Address, DeletedItems: d.DeletedItems, MissingKeys: d.MissingKeys}, err
}

// sendDeletions sends the keys first, so that one which a prefix covers does not count as missing.
func sendDeletions(d *importer.Deleter, s edit.Selection, sent func()) (err error) {
	send := func(key []byte) {
		if err == nil {
			err = d.Delete(key)
			sent()
		}
	}
	if listErr := s.EachKey(send); listErr != nil {
		return listErr
	}
	if err == nil {
		err = d.Flush()
	}
	for i := 0; err == nil && i < len(s.Filter.Prefixes); i++ {
		err = d.DeletePrefix(s.Filter.Prefixes[i])
	}
	return err
}

func printDeletedOnServers(w io.Writer, d deletedOnServers) {
	for _, server := range d.Servers {
		if server.Error != "" && server.DeletedItems == 0 {
			continue
		}
		fmt.Fprintf(w, "%s: deleted %s", server.Server, printable.Count(server.DeletedItems, "item"))
		if server.MissingKeys > 0 {
			fmt.Fprintf(w, "; %s had no item", printable.Count(server.MissingKeys, "key"))
		}
		fmt.Fprintln(w)
	}
}
