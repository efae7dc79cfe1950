package server

import "sync/atomic"

// event is something rare enough for the whole server to share its count. What
// happens for each command is counted by the workers.
type event int

const (
	totalConnections event = iota
	rejectedConnections
	acceptPauses
	acceptPauseMicros
	idleKicks
	stallKicks
	bufferRefusals
	diskRefusals
	prefixDeletions
	prefixDeletedItems
	prefixRefusals
	authCommands
	authErrors
	handshakeErrors
	newTLSSessions
	inspections
	watchLinesWritten
	watchLinesSent
	watchLinesSkipped

	eventCount
)

type counts struct {
	open   atomic.Int64 // connections
	paused atomic.Int64 // acceptors
	events [eventCount]atomic.Uint64
}

func (c *counts) add(e event, n uint64) { c.events[e].Add(n) }
func (c *counts) of(e event) uint64     { return c.events[e].Load() }
