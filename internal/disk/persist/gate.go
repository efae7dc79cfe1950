package persist

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Ticket names a group of journal records that are synced together. Later groups have
// higher tickets, and zero needs no sync.
type Ticket = uint64

// Verdict is what may be done with an answer.
type Verdict uint8

// The verdicts.
const (
	Send   Verdict = iota
	Hold           // until its ticket is synced
	Refuse         // the disk takes no writes, so what it says could be undone
)

// Gate tells a server when an answer can no longer be undone by a power cut. It is safe
// for concurrent use.
type Gate struct {
	window time.Duration
	clock  func() time.Time

	issued, synced atomic.Uint64
	failing        atomic.Bool
	// When each ticket was first issued. At most two are unsynced, unless it is failing.
	issuedAt [2]atomic.Pointer[time.Time]

	mu      sync.Mutex
	waiters []waiter
	waits   int64
	waited  time.Duration
}

type waiter struct {
	ticket Ticket
	since  time.Time
	wake   func()
}

// Check returns the verdict on an answer that was made under a ticket.
func (g *Gate) Check(ticket Ticket) Verdict {
	synced := g.synced.Load()
	switch {
	case ticket <= synced:
		return Send
	case g.failing.Load():
		return Refuse
	case g.window > 0 && g.clock().Sub(*g.issuedAt[(synced+1)%2].Load()) < g.window:
		return Send
	}
	return Hold
}

// Failing reports whether any verdict can be Refuse.
func (g *Gate) Failing() bool { return g.failing.Load() }

// Notify calls wake, which must not block, once the ticket is synced or the disk has failed.
func (g *Gate) Notify(ticket Ticket, wake func()) {
	g.mu.Lock()
	settled := ticket <= g.synced.Load() || g.failing.Load()
	if !settled {
		g.waiters = append(g.waiters, waiter{ticket, g.clock(), wake})
	}
	g.mu.Unlock()
	if settled {
		wake()
	}
}

// Wait blocks until the verdict is not Hold.
func (g *Gate) Wait(ticket Ticket) Verdict {
	verdict := g.Check(ticket)
	for ; verdict == Hold; verdict = g.Check(ticket) {
		settled := make(chan struct{})
		g.Notify(ticket, func() { close(settled) })
		<-settled
	}
	return verdict
}

// waitSynced is Wait without the window. It returns ErrRefused or the error of ctx unless the
// ticket is synced.
func (g *Gate) waitSynced(ctx context.Context, ticket Ticket) error {
	settled := make(chan struct{})
	g.Notify(ticket, func() { close(settled) })
	select {
	case <-settled:
	case <-ctx.Done():
		return ctx.Err()
	}
	if ticket > g.synced.Load() {
		return ErrRefused
	}
	return nil
}

// issue takes a ticket into use, and reports whether it is new. Calls must not overlap.
func (g *Gate) issue(ticket Ticket) bool {
	if g.issued.Load() == ticket {
		return false
	}
	now := g.clock()
	g.issuedAt[ticket%2].Store(&now)
	g.issued.Store(ticket)
	return true
}

func (g *Gate) idle() bool { return g.issued.Load() == g.synced.Load() }

// release lets the answers go that were made under a ticket or an earlier one.
func (g *Gate) release(ticket Ticket) {
	g.synced.Store(ticket)
	g.failing.Store(false)
	g.wake(ticket)
}

// fail refuses every answer that is not synced, until the next release.
func (g *Gate) fail() {
	g.failing.Store(true)
	g.wake(^Ticket(0))
}

func (g *Gate) wake(upTo Ticket) {
	var due []waiter
	g.mu.Lock()
	now := g.clock()
	g.waiters = slices.DeleteFunc(g.waiters, func(w waiter) bool {
		if w.ticket > upTo {
			return false
		}
		due, g.waits, g.waited = append(due, w), g.waits+1, g.waited+now.Sub(w.since)
		return true
	})
	g.mu.Unlock()
	for _, w := range due {
		w.wake()
	}
}
