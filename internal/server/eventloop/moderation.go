package eventloop

import "time"

// moderator decides when a loop should nap between turns, as a network card holds
// back its interrupts. A busy loop that keeps up with many connections takes a turn
// for every request or two, and spends most of its time on being woken; the senders
// pay for that too. A short nap lets several requests share the turn.
//
// A nap delays the requests that arrive during it. So it is taken only at a rate of requests
// that saturated the loop without naps, where they queue anyway, and only when their
// connections come back so seldom that it is a small part of their cycle.
type moderator struct {
	requests     uint64 // counts connections served, and so is a clock
	nap          time.Duration
	saturatedGap time.Duration // between requests, when the naps began

	// The window of turns that is being measured.
	turns, frequent int
	began           uint64
	wall, cpu       time.Duration
}

const (
	windowTurns = 64

	// A nap should gather napTargetRequests requests, and is not worth taking for fewer than
	// napMinRequests, nor after a turn that had fullTurn.
	napTargetRequests = 5
	napMinRequests    = 3
	fullTurn          = 16

	// A connection counts as frequent if fewer requests than this came since its last.
	frequentGap = 6 * napTargetRequests

	// Naps start at the first of these shares of a core. They stop below the second, or once
	// the rate of requests has fallen to rateToContinue of what it was at their start.
	busyToStart    = 0.88
	busyToContinue = 0.45
	rateToContinue = 0.9
)

// served counts a request, given the number of its connection's previous one, and returns its number.
func (m *moderator) served(last uint64) uint64 {
	m.requests++
	if m.requests-last < frequentGap {
		m.frequent++
	}
	return m.requests
}

// endTurn counts a turn that served so many connections, and returns how long to nap.
// Now and then it reads the clocks: the time, and the thread's CPU time.
func (m *moderator) endTurn(served int, clocks func() (wall, cpu time.Duration)) time.Duration {
	m.turns++
	if m.turns == windowTurns {
		m.measure(clocks())
	}
	if served == 0 || served >= fullTurn {
		return 0
	}
	return m.nap
}

func (m *moderator) measure(wall, cpu time.Duration) {
	requests, elapsed := int(m.requests-m.began), wall-m.wall
	gap := elapsed / time.Duration(max(requests, 1))
	share := float64(cpu-m.cpu) / float64(elapsed)
	busy := share >= busyToContinue && rateToContinue*float64(gap) < float64(m.saturatedGap)
	if m.nap == 0 {
		busy, m.saturatedGap = share >= busyToStart, gap
	}
	m.nap = 0
	if busy && m.frequent*8 < requests && napMinRequests*gap <= longestNap {
		m.nap = min(napTargetRequests*gap, longestNap)
	}
	m.turns, m.frequent, m.began, m.wall, m.cpu = 0, 0, m.requests, wall, cpu
}
