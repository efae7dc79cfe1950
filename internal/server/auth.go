package server

import (
	"bytes"

	"github.com/warmcached/warmcached/internal/version"
	"github.com/warmcached/warmcached/protocol"
)

// The lengths of the longest login message, and of the longest name of a SASL mechanism.
const (
	maxCredentials = 16 << 10
	maxMechanism   = 32
)

// authenticate answers SASL requests, and every request of a session that has not
// logged in. It reports false if the request has to wait for its value.
func (s *session) authenticate(r *protocol.Request, head int) bool {
	if r.Dialect == protocol.Binary {
		return s.authenticateBinary(r, head)
	}
	// A login is a set whose value is "user password".
	in, line, body := s.conn.Input(), "CLIENT_ERROR unauthenticated", r.BodyLen
	switch {
	case !bytes.HasPrefix(in, []byte("set ")) || body == 0 || s.worker.server.Config.SASL:
	case r.ValueLen > maxCredentials:
		line = "CLIENT_ERROR auth token too long"
	case len(in) < head+body:
		return false
	default:
		line = s.checkToken(r, in[head:head+body])
	}
	if line != "STORED" {
		r.Options &^= protocol.Quiet
	}
	s.conn.Out = r.AppendLine(s.conn.Out, line)
	s.pass(head, body)
	return true
}

func (s *session) checkToken(r *protocol.Request, body []byte) (answer string) {
	token, ok := r.Value(body)
	user, password, found := bytes.Cut(token, []byte(" "))
	switch {
	case !ok:
		return "CLIENT_ERROR bad command line termination"
	case !found:
		return "CLIENT_ERROR bad authentication token format"
	case !s.logIn(s.worker.server.Passwords.Check(user, password)):
		return "CLIENT_ERROR authentication failure"
	}
	return "STORED"
}

func (s *session) authenticateBinary(r *protocol.Request, head int) bool {
	server, out := s.worker.server, s.conn.Out
	isSASL := r.Op == protocol.SASLList || r.Op == protocol.SASLAuth
	switch {
	case isSASL && !server.Config.SASL:
		out = r.AppendRefusal(out, protocol.Unsupported, "")
	case r.Op == protocol.Version:
		out = r.AppendDone(out, version.Memcached)
	case r.Op == protocol.SASLList:
		out = r.AppendDone(out, "PLAIN")
	case r.Op != protocol.SASLAuth || r.ValueLen > maxCredentials:
		s.conn.Out = r.AppendRefusal(out, protocol.Denied, "")
		s.refuse()
		if len(s.conn.Input()) == head+r.BodyLen {
			s.phase = quitting // It is not sending, so the answer cannot be lost to a reset.
		}
		return true
	case len(r.Key) > maxMechanism:
		out = r.AppendRefusal(out, protocol.Malformed, "")
	case len(s.conn.Input()) < head+r.BodyLen:
		return false
	case s.logIn(startsPlain(r) && server.Passwords.CheckPlain(s.conn.Input()[head:head+r.BodyLen])):
		out = r.AppendDone(out, "Authenticated")
	default:
		out = r.AppendRefusal(out, protocol.Denied, "")
	}
	s.conn.Out = out
	s.pass(head, r.BodyLen)
	return true
}

// startsPlain is false for a further step, since PLAIN has only one.
func startsPlain(r *protocol.Request) bool {
	return string(r.Key) == "PLAIN" && !r.Has(protocol.FurtherStep)
}

// logIn records the outcome of a login, and returns it.
func (s *session) logIn(ok bool) bool {
	s.authenticated, s.trusted = ok, ok
	s.worker.server.counts.add(authCommands, 1)
	if !ok {
		s.worker.server.counts.add(authErrors, 1)
		s.worker.server.Log.Debug("login failed", "client", s.peerAddress())
	}
	return ok
}
