package eventloop

import (
	"testing"
	"time"
)

// traffic has connections take turns, one request to a turn, and returns the last nap.
func traffic(m *moderator, conns int, gap time.Duration, busy float64) (nap time.Duration) {
	wall, cpu, last := m.wall, m.cpu, make([]uint64, conns)
	for turn := range 4 * windowTurns {
		wall, cpu = wall+gap, cpu+time.Duration(busy*float64(gap))
		last[turn%conns] = m.served(last[turn%conns])
		nap = m.endTurn(1, func() (time.Duration, time.Duration) { return wall, cpu })
	}
	return nap
}

func TestNapsOnlyWhenBusyWithManyConnections(t *testing.T) {
	const us = time.Microsecond
	for _, c := range []struct {
		name  string
		conns int
		gap   time.Duration
		busy  float64
		want  time.Duration
	}{
		{"busy with many", 64, 4 * us, 0.9, 20 * us},
		{"the nap has a limit", 64, 15 * us, 0.9, longestNap},
		{"a few that wait for each answer", 16, 4 * us, 0.9, 0},
		{"a fifth idle", 64, 4 * us, 0.8, 0},
		{"too slow for a nap to gather any", 64, 40 * us, 0.9, 0},
	} {
		if got := traffic(new(moderator), c.conns, c.gap, c.busy); got != c.want {
			t.Errorf("%s: a nap of %v, want %v", c.name, got, c.want)
		}
	}
}

func TestNapsGoOnWhileTheyPayAndNoLonger(t *testing.T) {
	m, gap := new(moderator), 4*time.Microsecond
	traffic(m, 64, gap, 0.9)
	if traffic(m, 64, gap, 0.5) == 0 {
		t.Error("the naps ended because they saved time")
	}
	if nap := m.endTurn(fullTurn, nil); nap != 0 {
		t.Errorf("a nap of %v after a full turn", nap)
	}
	m.turns = 0
	if nap := traffic(m, 64, gap*5/4, 0.8); nap != 0 {
		t.Errorf("a nap of %v under a lighter load", nap)
	}
	traffic(m, 64, gap, 0.9)
	if nap := traffic(m, 64, gap, 0.3); nap != 0 {
		t.Errorf("a nap of %v after the requests have become cheap", nap)
	}
}
