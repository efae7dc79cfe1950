package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// Flash is the ext_* options.
type Flash struct {
	Files        []flash.File // none without ext_path; their paths are absolute
	SegmentBytes int64        // ext_page_size; 0 if not given
	Threads      int          // ext_threads; likewise
	tier.Settings
}

// flashBuckets are the kinds of value that memcached can set a file aside for.
var flashBuckets = []string{"default", "compact", "chunked", "lowttl", "coldcompact", "old"}

// addFlashFile takes FILE:SIZE, or FILE:SIZE:BUCKET. A later size for the same file wins.
func addFlashFile(p *parser, value string) error {
	const form = "give FILE:SIZE with a unit of M, G or T, as in /data/flash:100G"
	fields := strings.Split(value, ":")
	if last := fields[len(fields)-1]; len(fields) > 2 && slices.Contains(flashBuckets, last) {
		fields = fields[:len(fields)-1]
		if last != "default" {
			p.notice("-o ext_path: every file takes every kind of value, so :" + last + " has no effect")
		}
	}
	name, sizeText := strings.Join(fields[:len(fields)-1], ":"), fields[len(fields)-1]
	size, ok := parseFlashSize(sizeText)
	switch {
	case name == "" || !ok:
		return fmt.Errorf("%q cannot be read: %s", value, form)
	case size < flash.MinSize:
		return fmt.Errorf("%s is too small: give %dM or more", sizeText, flash.MinSize>>20)
	}
	path, err := filepath.Abs(name)
	files := &p.config.Flash.Files
	*files = slices.DeleteFunc(*files, func(f flash.File) bool { return f.Path == path })
	*files = append(*files, flash.File{Path: path, Size: size})
	return err
}

func parseFlashSize(text string) (int64, bool) {
	const smallestUnit, largest = 1 << 20, 1 << 50
	number, unit := flagvalue.SplitUnit(strings.TrimSpace(text))
	n, err := strconv.ParseFloat(number, 64)
	size := n * float64(flagvalue.UnitBytes(unit))
	return int64(size), err == nil && flagvalue.UnitBytes(unit) >= smallestUnit && size <= largest
}

func ratio(field func(*Config) *float64) action {
	return func(p *parser, value string) error {
		x, err := strconv.ParseFloat(value, 64)
		if inRange := x >= 0 && x <= 1; err != nil || !inRange {
			return fmt.Errorf("%q is not a number from 0 to 1", value)
		}
		*field(&p.config) = x
		return nil
	}
}

func (p *parser) checkFlash() error {
	f := &p.config.Flash
	if len(f.Files) == 0 && (f.Settings != tier.DefaultSettings() || f.SegmentBytes != 0 || f.Threads != 0) {
		p.notice("the -o ext_* options have no effect without ext_path: all values stay in memory")
	}
	// The image brings --persist along, for a volume that a chart made for extstore does not keep.
	if len(f.Files) > 0 && p.config.PersistDir != "" && strings.Contains(p.origins["persist"], "WARMCACHED_PERSIST") {
		p.notice("-o ext_path turns " + p.cite("--persist", "persist") + " off, so the cache is saved in the flash file: give it on the command line to have both")
		p.config.PersistDir, p.config.UnusedPersistDir = "", p.config.PersistDir
	}
	memoryFile, _ := filepath.Abs(p.config.MemoryFile) // Opening it will tell of any error.
	if slices.ContainsFunc(f.Files, func(file flash.File) bool { return file.Path == memoryFile }) {
		return fmt.Errorf("%s and -o ext_path name the same file: give each its own", p.cite("-e", "memory-file"))
	}
	return nil
}
