package main

import (
	"fmt"

	"github.com/warmcached/warmcached/bench/internal/subject"
)

type loopsVerb struct {
	Part      []string `enum:"speed,flash" default:"speed,flash" help:"The parts to run."`
	Workload  []string `enum:"${workloads}" default:"single,pipeline,few" help:"The workloads of the speed part."`
	Disk      string   `default:"/var/tmp" help:"Flash files go in a private folder under this one, which must be on a disk."`
	Value     []count  `default:"2000,200000" help:"The mean lengths of the values on flash."`
	Megabytes count    `short:"m" default:"256" help:"The cache size of the flash part."`
	Rounds    count    `default:"5" help:"Alternating rounds, after one that warms up."`
	Duration  span     `default:"1s" help:"The length of one loop's round."`
}

// Run gives the tables of speed and of flash reads, with the server on epoll as the peer.
func (v *loopsVerb) Run(l *lab) error {
	server := l.subjects[0]
	if server.Kind != subject.Warmcached {
		return fmt.Errorf("%s has no --event-loop: name a warmcached with --server", server.Name)
	}
	l.subjects = []*subject.Subject{server.With("on io_uring", "--event-loop=io_uring"), server.With("on epoll", "--event-loop=epoll")}
	parts := map[string]func(*lab) error{
		"speed": (&speedVerb{Workload: v.Workload, Protocol: "text", Rounds: v.Rounds, Duration: v.Duration}).Run,
		"flash": (&flashVerb{Disk: v.Disk, Part: []string{"reads"}, Value: v.Value, Megabytes: v.Megabytes, Rate: 100, Rounds: v.Rounds, Duration: v.Duration}).Run,
	}
	for _, part := range v.Part {
		if err := parts[part](l); err != nil {
			return err
		}
	}
	return nil
}
