package large

// HoldQueue stops readers between their first look at the limit and their queueing.
func (p *Pins) HoldQueue() (resume func()) {
	p.mu.Lock()
	return p.mu.Unlock
}
