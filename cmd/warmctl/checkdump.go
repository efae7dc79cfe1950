package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

// invalid is the verdict on JSON Lines with a mistake in them.
const invalid inspect.Verdict = "invalid"

// dumpFindings sum up a dump, as far as it could be read.
type dumpFindings struct {
	Verdict      inspect.Verdict `json:"verdict"`
	Fault        string          `json:"fault,omitempty"`
	Items        int64           `json:"items"`
	ItemBytes    int64           `json:"item_bytes"` // of their keys and values
	ExpiredItems int64           `json:"expired_items"`
	CreatedAt    *int64          `json:"created_at"`
}

// checkDump reads a dump to its end, as restore would.
func (v *checkVerb) checkDump(c *console, name path) error {
	in, err := openInput(name)
	if err != nil {
		return err
	}
	defer in.Close()
	now, findings := c.clock(), dumpFindings{Verdict: inspect.Sound}
	items, err := dump.NewReader(withProgress(c, in))
	if err == nil {
		err = findings.count(items, now)
		c.notes(dump.Notices(items))
	}
	switch {
	case errors.Is(err, dump.ErrBadInput):
		findings.Verdict, findings.Fault = invalid, err.Error()
	case errors.Is(err, dump.ErrCutOff), errors.Is(err, dump.ErrDamaged):
		findings.Verdict, findings.Fault = inspect.Damaged, err.Error()
	case err != nil:
		return fmt.Errorf("dump %q: %w", in.Name(), err)
	case !dump.HasEnd(items):
		c.warn([]string{`it has no "dump" line, so nothing shows whether lines are missing`})
	}
	err = show(c, v.JSON, findings, func(w io.Writer, f dumpFindings) { f.print(w, now) })
	if err == nil && findings.Verdict != inspect.Sound {
		return errNo
	}
	return err
}

func (f *dumpFindings) count(items dump.Reader, now time.Time) error {
	if createdAt := items.Header().CreatedAt; createdAt != 0 {
		f.CreatedAt = &createdAt
	}
	return dump.Each(items, func(it *dump.Item) error {
		if it.ExpiresAt != 0 && it.ExpiresAt <= now.Unix() {
			f.ExpiredItems++
		} else {
			f.Items++
			f.ItemBytes += int64(len(it.Key) + len(it.Value))
		}
		return nil
	})
}

func (f *dumpFindings) print(w io.Writer, now time.Time) {
	if f.Verdict == invalid {
		fmt.Fprintf(w, "%s: %s\n", f.Verdict, f.Fault)
		return
	}
	if f.Fault != "" {
		fmt.Fprintf(w, "%s: the dump is %s\n", f.Verdict, f.Fault)
		return
	}
	fmt.Fprintf(w, "%s: a dump of %s in %s, %s expired", f.Verdict, printable.Count(f.Items, "item"), printable.Bytes(f.ItemBytes), comma(f.ExpiredItems))
	if f.CreatedAt != nil {
		fmt.Fprint(w, ", as of ", moment(f.CreatedAt, now))
	}
	fmt.Fprintln(w)
}
