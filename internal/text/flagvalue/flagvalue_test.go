package flagvalue

import (
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
)

type flags struct {
	M MemorySize
	I ItemSize
	F float64
	T time.Duration
}

func parse(args string) (_ flags, err error) {
	var withFile struct {
		Flags flags  `embed:""`
		File  string `arg:"" optional:""` // It would take a unit that was left over.
	}
	_, err = kong.Must(&withFile, Mappers()...).Parse(strings.Fields(args))
	return withFile.Flags, err
}

func TestSpellings(t *testing.T) {
	for args, want := range map[string]flags{
		"--m 010 --i 1024 --f 1.08 --t 90": {10 << 20, 1 << 10, 1.08, 90 * time.Second},
		"--m 2GiB --i 1024m --t 15m":       {2 << 30, 1 << 30, 0, 15 * time.Minute},
		"--m 2 GB --i 2 k --t 1 hour 30m":  {2 << 30, 2 << 10, 0, 90 * time.Minute},
		"--t 7d":                           {T: 7 * 24 * time.Hour},
		"--m 2048k --i 5MB":                {2 << 20, 5 << 20, 0, 0},
	} {
		if got, err := parse(args); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", args, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, args := range []string{"--m 1", "--m 2049k", "--m -4", "--m 4x", "--m 2 weeks", "--t 1 GB", "--m=", "--i 1023", "--i 1025m", "--i 2048bb", "--f 1", "--f NaN", "--t -1s", "--t d", "--t -1d", "--t 1m1d", "--t 1d-1h", "--t 999999d"} {
		if got, err := parse(args); err == nil {
			t.Errorf("%s: got %+v", args, got)
		}
	}
}
