package cache

import (
	"fmt"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// StartKind is how a cache came to be open.
type StartKind string

// The kinds of start.
const (
	StartNew       StartKind = "new"       // there was no cache
	StartWarm      StartKind = "warm"      // after a clean stop or a handover
	StartRecovered StartKind = "recovered" // after a kill or a crash
	StartCold      StartKind = "cold"      // there was a cache, but it had to be emptied
)

// Start says how a cache came to be open, and why.
type Start struct {
	Kind     StartKind
	Reason   string // one word, for programs
	Detail   string // a sentence, for people
	Downtime time.Duration
	Previous Run
}

// Run is the last use of a file before it was opened. It is zero for a new one.
type Run struct {
	PID     int     // of its last writer, which can be a tool
	Started Seconds // when a server last started on it, by the wall clock
	Label   mmapstore.Label
}

func lastRun(file *mmapstore.File) Run {
	return Run{file.Status().PID, file.Superblock().Started, file.Label()}
}

// Judge returns how a server would start on a file at the given time.
func Judge(file *mmapstore.File, now time.Time, maxDowntime time.Duration) Start {
	start, super := judgeCondition(file), file.Superblock()
	start.Previous = lastRun(file)
	if super.Served != 0 && start.Kind != StartNew {
		start.Downtime = max(0, time.Duration(now.Unix()-int64(super.Served))*time.Second)
	}
	if start.Kind == StartNew || start.Kind == StartCold {
		return start
	}
	if _, err := slabs.NewClasses(super.ChunkSizes); err != nil {
		return start.Cold("damaged", err.Error())
	}
	if maxDowntime > 0 && start.Downtime > maxDowntime {
		return start.Cold("max_downtime", fmt.Sprintf("it was down for longer than --max-downtime (%s)", maxDowntime))
	}
	return start
}

// HasItems reports whether the cache began with the items of an earlier run.
func (s Start) HasItems() bool { return s.Kind == StartWarm || s.Kind == StartRecovered }

// Cold returns the start of a cache that is emptied instead.
func (s Start) Cold(reason, detail string) Start {
	s.Kind, s.Reason, s.Detail = StartCold, reason, detail
	return s
}

func judgeCondition(file *mmapstore.File) Start {
	const mixedAge = ", so its pages may be of mixed age and deleted values could return"
	switch status := file.Status(); {
	case file.Path() == "":
		return Start{Kind: StartNew, Reason: "ephemeral", Detail: "it runs without a file"}
	case status.Condition == mmapstore.Blank:
		return Start{Kind: StartNew, Reason: "no_cache", Detail: "there was no cache yet"}
	case status.Condition == mmapstore.Rebooted:
		return Start{Kind: StartCold, Reason: "power_loss", Detail: "the file was open when the machine lost power or rebooted" + mixedAge}
	case status.RolledBack:
		return Start{Kind: StartCold, Reason: "rolled_back", Detail: "the file has gone back to an earlier state, so deleted values could return"}
	case status.Remounted:
		return Start{Kind: StartCold, Reason: "remounted", Detail: "the file was open when its filesystem was unmounted or failed" + mixedAge}
	case status.Condition == mmapstore.Copied:
		return Start{Kind: StartCold, Reason: "copied_open", Detail: "the file is a copy of one that was open" + mixedAge}
	case status.Condition == mmapstore.Unreadable:
		return Start{Kind: StartCold, Reason: "damaged", Detail: "both copies of the superblock are damaged"}
	case status.MissingBytes > 0:
		return Start{Kind: StartRecovered, Reason: "truncated", Detail: fmt.Sprintf("the last %d bytes of the file were cut off", status.MissingBytes)}
	case wasKilled(file):
		return Start{Kind: StartRecovered, Reason: "killed", Detail: "the last run was killed or crashed"}
	}
	return Start{Kind: StartWarm, Reason: "clean_stop", Detail: "the last run stopped cleanly"}
}

func wasKilled(file *mmapstore.File) bool {
	return file.Status().Condition == mmapstore.Crashed || file.Superblock().Killed
}
