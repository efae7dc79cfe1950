// Command bench measures warmcached beside other memcached-protocol servers, on
// loopback. Tables go to standard output as Markdown, progress to standard error.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"time"

	"github.com/alecthomas/kong"
)

type cli struct {
	subjectFlags

	Machine    machineVerb    `cmd:"" help:"The processor and the kernel."`
	Speed      speedVerb      `cmd:"" help:"Keys served per second of server CPU, in a closed loop."`
	Protocols  protocolsVerb  `cmd:"" help:"The meta and binary protocols beside text, on the server alone."`
	Loops      loopsVerb      `cmd:"" help:"The io_uring event loop beside the epoll one, on the server alone."`
	Latency    latencyVerb    `cmd:"" help:"Waits at shares of the first peer's peak, in an open loop."`
	Handshakes handshakesVerb `cmd:"" help:"Waits of an established client during a burst of TLS handshakes."`
	Restart    restartVerb    `cmd:"" help:"Time from exec until a restarted server returns its items."`
	Warmup     warmupVerb     `cmd:"" help:"Throughput in the first seconds after a full cache restarts."`
	Growth     growthVerb     `cmd:"" help:"CPU per command at ten times the items, and the longest pauses."`
	Memory     memoryVerb     `cmd:"" help:"Items per resident megabyte, and miss ratios."`
	Footprint  footprintVerb  `cmd:"" help:"Resident memory as a new cache fills, and the time to fill it."`
	Mixes      mixesVerb      `cmd:"" help:"Misses on random mixes of applications, beside an ideal LRU."`
	Persist    persistVerb    `cmd:"" help:"Saving and loading beside Pogocache, wear, and what checkpoints cost."`
	Flash      flashVerb      `cmd:"" help:"What a flash tier holds, its wear and its speed, beside memcached's extstore."`
	Stale      staleVerb      `cmd:"" help:"Misses after an outage with --max-stale beside a cold start, and the time to restart."`
	Prefix     prefixVerb     `cmd:"" help:"The time that delete_prefix takes, and how long other requests wait for it."`
	Check      checkVerb      `cmd:"" help:"Gigabytes of cache that warmctl checks per second."`
}

func main() {
	log.SetFlags(0)
	var args cli
	ctx := kong.Parse(&args,
		kong.Name("bench"),
		kong.Vars{"workloads": workloadNames},
		kong.Description("Measure warmcached beside its peers. Ratios are to the first peer."))
	ctx.FatalIfErrorf(run(ctx, args.subjectFlags))
}

func run(ctx *kong.Context, flags subjectFlags) error {
	for _, flag := range ctx.Flags() {
		if flag.IsSlice() && flag.HasDefault && flag.Target.Len() == 0 {
			return fmt.Errorf("--%s is empty: give it a value, such as %s", flag.Name, flag.Default)
		}
	}
	l, err := openLab(flags, os.Stdout)
	if err != nil {
		return err
	}
	defer l.close()
	return ctx.Run(l)
}

// count is a flag's whole number above zero.
type count int

// UnmarshalText implements encoding.TextUnmarshaler.
func (c *count) UnmarshalText(text []byte) error {
	n, err := strconv.ParseInt(string(text), 10, 32)
	if err != nil || n <= 0 {
		return fmt.Errorf("expected a whole number above zero, not %q", text)
	}
	*c = count(n)
	return nil
}

// span is a flag's length of time above zero.
type span struct{ time.Duration }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *span) UnmarshalText(text []byte) error {
	d, err := time.ParseDuration(string(text))
	if err != nil || d < time.Millisecond {
		return fmt.Errorf("expected a time of 1ms or more, such as 2s, not %q", text)
	}
	s.Duration = d
	return nil
}
