package main

import (
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

type infoVerb struct {
	reading
	MaxDowntime time.Duration `placeholder:"TIME" help:"Judge the next start as a server with this --max-downtime would."`
}

func (v *infoVerb) Run(c *console) error {
	// It reads only headers, and must never keep a server from starting.
	options := inspect.Options{Now: c.clock(), Unlocked: true}
	return v.use(c, func(path string) error {
		return inspect.ReadSource(path, options, func(source inspect.Source) error {
			info := source.Info(v.MaxDowntime)
			if c.locate(path).Outdated && info.Contents != nil {
				info.NextStart.Kind, info.NextStart.Reason = string(cache.StartCold), "superseded"
				info.NextStart.Detail = "a later run has changed the cache without this copy"
			}
			return show(c, v.JSON, info, func(w io.Writer, info inspect.Info) { printInfo(w, info, options.Now) })
		})
	})
}

func printInfo(w io.Writer, info inspect.Info, now time.Time) {
	t := newTable(w)
	defer t.end()
	if info.Folder != nil {
		printFolder(t, info, now)
		return
	}
	t.row("file", info.Path)
	t.text("state", info.Description())
	t.text("next start", info.NextStart.Kind+": "+info.NextStart.Detail)
	if info.MissingBytes > 0 {
		t.text("truncated", "by "+printable.Count(info.MissingBytes, "byte"))
	}
	if info.DamagedSuperblocks > 0 {
		t.text("superblock", fmt.Sprintf("%d of 2 copies damaged", info.DamagedSuperblocks))
	}
	if info.Contents != nil {
		printGeometry(t, info.Contents)
		printTimes(t, info.Contents, now)
		printTotals(t, info.Contents)
	}
	if info.Flash != nil {
		printFlash(t, info.Flash)
	}
}

func printFlash(t *table, info *inspect.FlashInfo) {
	t.text("on flash", printable.Count(info.Items, "item"))
	for _, file := range info.Files {
		state := printable.Bytes(file.Bytes)
		if file.Missing {
			state = "missing"
		}
		t.row("flash file", file.Path+" ("+state+")")
	}
}

func printFolder(t *table, info inspect.Info, now time.Time) {
	t.row("folder", info.Path)
	t.text("state", info.Description())
	t.text("after a reboot", info.NextStart.Kind+": "+info.NextStart.Detail)
	if damaged := info.Folder.DamagedManifests; damaged > 0 {
		t.text("manifest", fmt.Sprintf("%d of 2 copies damaged", damaged))
	}
	c := info.Contents
	if c == nil {
		return
	}
	t.text("format", "version "+strconv.Itoa(c.FormatVersion))
	t.text("saved from", fmt.Sprintf("a cache of %s, with values of up to %s", printable.Bytes(c.CacheBytes), printable.Bytes(c.MaxItemBytes)))
	t.text("last written", moment(c.ServedAt, now))
	if c.FlushAt != nil {
		t.text("delayed flush", moment(c.FlushAt, now))
	}
	t.text("items", fmt.Sprintf("%s in %s, expired and changed ones included", comma(c.Items), printable.Bytes(c.ItemBytes)))
}

func printGeometry(t *table, c *inspect.Contents) {
	t.text("format", "version "+strconv.Itoa(c.FormatVersion))
	t.text("size", fmt.Sprintf("%s: %s of %s, %s, %d slab classes", printable.Bytes(c.CacheBytes),
		printable.Count(c.Pages, "page"), printable.Bytes(c.PageBytes), printable.Count(c.Shards, "shard"), c.Classes))
	t.text("largest value", printable.Bytes(c.MaxItemBytes))
}

func printTimes(t *table, c *inspect.Contents, now time.Time) {
	t.text("created", moment(c.CreatedAt, now))
	t.text("last started", moment(c.StartedAt, now))
	t.text("last served", moment(c.ServedAt, now))
	if c.FlushAt != nil {
		t.text("delayed flush", moment(c.FlushAt, now))
	}
	if c.ClockSkewSeconds > 0 {
		t.text("clock", "has stepped back by "+printable.Seconds(c.ClockSkewSeconds))
	}
}

func printTotals(t *table, c *inspect.Contents) {
	t.text("items", fmt.Sprintf("%s in %s, expired ones included", comma(c.Items), printable.Bytes(c.ItemBytes)))
	t.text("pages in use", fmt.Sprintf("%s: %s for items, %s for the index",
		printable.Percent(c.SlabPages+c.IndexPages, c.Pages), comma(c.SlabPages), comma(c.IndexPages)))
	if c.BusyShards > 0 {
		t.text("mid-change", printable.Count(c.BusyShards, "shard"))
	}
	if c.UncountedShards > 0 {
		t.text("not counted", printable.Count(c.UncountedShards, "shard")+", flushed or damaged")
	}
}

// moment spells a Unix time and its distance from now.
func moment(unix *int64, now time.Time) string {
	if unix == nil {
		return "never"
	}
	distance := printable.Seconds(now.Unix()-*unix) + " ago"
	if *unix > now.Unix() {
		distance = "in " + printable.Seconds(*unix-now.Unix())
	}
	return time.Unix(*unix, 0).Format(time.RFC3339) + " (" + distance + ")"
}
