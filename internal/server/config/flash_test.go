package config

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/disk/flash"
)

func TestFlashFiles(t *testing.T) {
	c, err := Parse(words("-o ext_path=/a:1g,ext_path=/b:c:64M:old,ext_low_ttl=5 -o ext_path=/a:1.5T --checkpoint 1s"), nil, io.Discard)
	want := []flash.File{{Path: "/b:c", Size: 64 << 20}, {Path: "/a", Size: 3 << 39}}
	if err != nil || !slices.Equal(c.Flash.Files, want) || len(c.Notices) != 2 {
		t.Errorf("got %v with the notices %q, and %v", c.Flash.Files, c.Notices, err)
	}
}

func TestFlashMistakes(t *testing.T) {
	for args, want := range map[string]string{
		"-o ext_path=/a":          "FILE:SIZE",
		"-o ext_path=:1G":         "FILE:SIZE",
		"-o ext_path=/a:-1G":      "FILE:SIZE",
		"-o ext_path=/a:NaNG":     "FILE:SIZE",
		"-o ext_path=/a:1G:fast":  "FILE:SIZE",
		"-o ext_path=/a:1M":       "too small",
		"-o ext_max_frag=2":       "from 0 to 1",
		"-o ext_path=/a:1G -e /a": "the same file",
	} {
		if _, err := Parse(words(args), nil, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestFlashTakesThePlaceOfTheImagesFolder(t *testing.T) {
	for args, want := range map[string]string{"-o ext_path=/a:1G": "", "-o ext_path=/a:1G --persist /own": "/own", "-m 64": "/image"} {
		c, err := Parse(words(args), []string{"WARMCACHED_PERSIST=/image"}, io.Discard)
		if err != nil || c.PersistDir != want {
			t.Errorf("%s: the folder is %q, with %v", args, c.PersistDir, err)
		}
	}
}
