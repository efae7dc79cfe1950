package server

// state is what a session is doing, or what it is waiting for.
type state uint8

const (
	ready         state = iota // between requests
	awaitingValue              // a store's small value has not all arrived
	skipping                   // throwing away the value of a refused request
	uploading                  // receiving a large value: see upload
	gettingKeys                // answering a get of several keys: see multiGet
	dumping                    // listing keys: see dump
	watching                   // sending log lines, until the client closes: see watcher
	awaitingTask               // a slow request runs on another goroutine: see task
	quitting                   // the connection closes once its answers are sent
	refusing                   // like quitting, but the client may still be sending

	// These two suspend one of the states above, and the session returns to it afterwards.
	awaitingCache // the next request needs a read from flash or free memory, and is then run again
	awaitingSync  // the answers are held back until the journal is synced: see heldAnswers
)

// memcachedStates are the names that "stats conns" shows.
var memcachedStates = [...]string{
	ready: "conn_waiting", awaitingValue: "conn_nread", skipping: "conn_swallow", uploading: "conn_nread",
	gettingKeys: "conn_mwrite", dumping: "conn_waiting", watching: "conn_watch", awaitingTask: "conn_parse_cmd",
	quitting: "conn_closing", refusing: "conn_closing",
}

// activity returns the session's state, or the one that it has suspended.
func (s *session) activity() state {
	if s.state >= awaitingCache {
		return s.suspended
	}
	return s.state
}

// waitsForServer reports whether the server, and not the client, keeps the session waiting.
func (s *session) waitsForServer() bool { return s.state >= awaitingCache || s.state == awaitingTask }

// suspend enters awaitingCache or awaitingSync.
func (s *session) suspend(wait state) { s.state, s.suspended = wait, s.activity() }

// block ends the session's turn until the cache wakes it.
func (s *session) block() {
	s.suspend(awaitingCache)
	s.conn.Park()
}

// mustPause reports whether the session may run no more requests in this turn.
func (s *session) mustPause() bool { return s.conn.Full() || s.state == awaitingCache }

// yield ends the session's turn, and asks for another unless it waits for the cache.
func (s *session) yield() {
	if s.state != awaitingCache {
		s.conn.Yield()
	}
}

// skip consumes a request's head, and throws its body away as that arrives.
func (s *session) skip(head, body int) {
	s.conn.Consume(head)
	s.state, s.skipBytes = skipping, body
}

// refuse ends the session because of an error, once its answers are sent.
func (s *session) refuse() { s.state, s.closeReason = refusing, closedByError }

// resume continues the work of the session's state, and reports whether the session
// is then ready for its next request.
func (s *session) resume() bool {
	switch s.state {
	case ready:
	case awaitingValue: // The request is still in the input, and is decoded again.
		s.state = ready
	case skipping:
		n := min(s.skipBytes, len(s.conn.Input()))
		s.conn.Consume(n)
		s.skipBytes -= n
		if s.skipBytes == 0 {
			s.state = ready
		}
	case uploading:
		s.upload.resume(s)
		return s.state != uploading && s.resume()
	case gettingKeys:
		s.multiGet.resume(s)
	case dumping:
		s.dump.resume(s)
	case watching:
		s.watcher.resume(s)
	case awaitingTask:
		s.task.resume(s)
	case quitting:
		s.conn.Quit()
	case refusing:
		s.conn.Refuse()
	case awaitingCache, awaitingSync: // worker.Serve ends these.
	}
	return s.state == ready
}
