package main

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/text/progress"
)

func expectFits(t *testing.T, text string) {
	t.Helper()
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if columns(line) > lineColumns {
			t.Errorf("%d columns: %s", columns(line), line)
		}
	}
}

func TestTablesOfAHugeCacheFit(t *testing.T) {
	const many, size = 999_994_999, 1023 << 30
	weight := inspect.Weight{Items: many, MemoryBytes: size}
	bars := inspect.Histogram{{Label: strings.Repeat("p", 26), Weight: weight}, {Label: strings.Repeat("p", 70), Weight: weight}}
	for name, print := range map[string]func(io.Writer){
		"slabs": func(w io.Writer) {
			printSlabs(w, inspect.Slabs{CacheBytes: size, Classes: []inspect.Class{{
				Class: 63, ChunkBytes: 32768, Pages: size >> 15, Items: many, UsedChunks: many, ExpiredChunks: many, FreeChunks: many,
				ItemBytes: size, WasteBytes: size,
			}}})
		},
		"top": func(w io.Writer) {
			t := newTable(w)
			defer t.end()
			printBars(t, "PREFIX", bars, "BY ITEMS", func(w inspect.Weight) int64 { return w.Items })
		},
		"info": func(w io.Writer) {
			var info inspect.Info
			info.NextStart.Detail = strings.Repeat("a long sentence ", 12)
			printInfo(w, info, start)
		},
	} {
		t.Run(name, func(t *testing.T) {
			var out strings.Builder
			print(&out)
			if expectFits(t, out.String()); strings.Count(out.String(), "\n") < 4 {
				t.Errorf("lines are missing:\n%s", &out)
			}
		})
	}
}

func TestProgressHasALabelACountAndTheTimeLeft(t *testing.T) {
	var out strings.Builder
	now := start
	m := newMeter(&out, func() time.Time { return now })
	for _, step := range []struct {
		after       time.Duration
		stage       progress.Stage
		done, total int64
		want        string
	}{
		{0, progress.Shards.Of("checking"), 10, 500, ""}, // Short work shows nothing.
		{10 * time.Second, progress.Shards.Of("checking"), 110, 500, "checking: 110 of 500 shards, 39s left"},
		{time.Second, progress.Bytes.Of("reading the dump"), 0, 1023 << 30, "reading the dump: 0 B of 1023 GiB"},
		{1000 * time.Minute, progress.Bytes.Of("reading the dump"), 1000 << 30, 1023 << 30, "1000 GiB of 1023 GiB, 23m left"},
	} {
		out.Reset()
		now = now.Add(step.after)
		m.report(step.stage, step.done, step.total)
		if got := strings.TrimSpace(out.String()); !strings.HasSuffix(got, step.want) || (got == "") != (step.want == "") {
			t.Errorf("got %q, want %q at its end", got, step.want)
		}
		expectFits(t, out.String())
	}
}
