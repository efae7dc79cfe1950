package certs

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"slices"
	"sync"
	"time"
)

// As in crypto/tls: a key encrypts new tickets for a day, and is forgotten after a week.
const (
	ticketKeyRotation = 24 * time.Hour
	ticketKeyLifetime = 7 * 24 * time.Hour
)

// TicketKey encrypts the tickets with which clients resume their sessions. It is never
// written to a disk. Releases exchange it in a takeover, so its fields keep their names.
type TicketKey struct {
	Secret  [32]byte
	Created time.Time
}

// ticketKeys rotates the keys. crypto/tls would do that too, but does not give its keys out.
type ticketKeys struct {
	mu   sync.Mutex
	keys []TicketKey // newest first
}

func (t *ticketKeys) current(now time.Time) []TicketKey {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.keys = slices.DeleteFunc(t.keys, func(k TicketKey) bool { return now.Sub(k.Created) >= ticketKeyLifetime })
	if len(t.keys) == 0 || now.Sub(t.keys[0].Created) >= ticketKeyRotation {
		key := TicketKey{Created: now}
		rand.Read(key.Secret[:])
		t.keys = slices.Insert(t.keys, 0, key)
	}
	return slices.Clone(t.keys)
}

// TicketKeys returns the keys for a successor's InheritTicketKeys. There are none without
// ssl_session_cache, or for a nil Store.
func (s *Store) TicketKeys() []TicketKey {
	if s == nil || !s.options.SessionCache {
		return nil
	}
	return s.tickets.current(s.now())
}

// InheritTicketKeys lets clients resume the sessions that they had with a predecessor.
// It must come before the first handshake. For a nil Store it does nothing.
func (s *Store) InheritTicketKeys(keys []TicketKey) {
	if s == nil {
		return
	}
	s.tickets.mu.Lock()
	defer s.tickets.mu.Unlock()
	s.tickets.keys = slices.Clone(keys)
}

// ticketKeysFor derives other keys for each way to check clients, so that a session is
// never resumed on a listener that asks more of them.
func (s *Store) ticketKeysFor(auth tls.ClientAuthType) (derived [][32]byte) {
	for _, key := range s.TicketKeys() {
		derived = append(derived, sha256.Sum256(append(key.Secret[:], byte(auth))))
	}
	return derived
}
