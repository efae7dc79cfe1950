package certs

import (
	"crypto/tls"
	"testing"
	"time"
)

func TestSuccessorResumesSessions(t *testing.T) {
	id := newIdentity(t, "both")
	o := newOptions(t, id, id)
	o.SessionCache = true
	for name, c := range map[string]struct {
		later   time.Duration
		policy  Policy
		inherit bool
		want    bool
	}{
		"with the keys":               {0, MutualTLS, true, true},
		"without them":                {0, MutualTLS, false, false},
		"after a rotation":            {ticketKeyRotation, MutualTLS, true, true},
		"after the key's lifetime":    {ticketKeyLifetime, MutualTLS, true, false},
		"with other checks of client": {0, DefaultTLS, true, false},
	} {
		for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
			predecessor, client := mustLoad(t, o), clientWith(id)
			client.ClientSessionCache, client.MaxVersion = tls.NewLRUClientSessionCache(1), version
			_, err := connect(t, predecessor.ServerConfig(MutualTLS), client)
			check(t, err)
			successor, err := Load(o, func() time.Time { return predecessor.now().Add(c.later) })
			check(t, err)
			if c.inherit {
				successor.InheritTicketKeys(predecessor.TicketKeys())
			}
			if state, err := connect(t, successor.ServerConfig(c.policy), client); err != nil || state.DidResume != c.want {
				t.Errorf("%s, %s: resumed %v, %v", name, tls.VersionName(version), state.DidResume, err)
			}
			if keys := successor.TicketKeys(); successor.now().Sub(keys[0].Created) >= ticketKeyRotation {
				t.Errorf("%s: new tickets get a key from %v", name, keys[0].Created)
			}
		}
	}
}
