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

// login is whether a session may run commands.
type login struct {
	authenticated bool // it has given a password
	allowed       bool // it is authenticated, or the server asks for no password
}

// answer answers SASL requests, and every request of a session that is not allowed
// to run commands. It reports false if the request has to wait for its value.
func (l *login) answer(s *session, r *protocol.Request, head int) bool {
	if r.Dialect == protocol.Binary {
		return l.answerBinary(s, r, head)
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
		line = l.checkToken(s, r, in[head:head+body])
	}
	if line != "STORED" {
		r.Options &^= protocol.Quiet
	}
	s.conn.Out = r.AppendLine(s.conn.Out, line)
	s.skip(head, body)
	return true
}

func (l *login) checkToken(s *session, r *protocol.Request, body []byte) (answer string) {
	token, ok := r.Value(body)
	user, password, found := bytes.Cut(token, []byte(" "))
	switch {
	case !ok:
		return "CLIENT_ERROR bad command line termination"
	case !found:
		return "CLIENT_ERROR bad authentication token format"
	case !l.record(s, s.worker.server.Passwords.Check(user, password)):
		return "CLIENT_ERROR authentication failure"
	}
	return "STORED"
}

func (l *login) answerBinary(s *session, r *protocol.Request, head int) bool {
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
			s.state = quitting // It is not sending, so the answer cannot be lost to a reset.
		}
		return true
	case len(r.Key) > maxMechanism:
		out = r.AppendRefusal(out, protocol.Malformed, "")
	case len(s.conn.Input()) < head+r.BodyLen:
		return false
	case l.record(s, startsPlain(r) && server.Passwords.CheckPlain(s.conn.Input()[head:head+r.BodyLen])):
		out = r.AppendDone(out, "Authenticated")
	default:
		out = r.AppendRefusal(out, protocol.Denied, "")
	}
	s.conn.Out = out
	s.skip(head, r.BodyLen)
	return true
}

// startsPlain is false for a further step, since PLAIN has only one.
func startsPlain(r *protocol.Request) bool {
	return string(r.Key) == "PLAIN" && !r.Has(protocol.FurtherStep)
}

// record notes the outcome of a login, and returns it.
func (l *login) record(s *session, ok bool) bool {
	l.authenticated, l.allowed = ok, ok
	s.worker.server.counts.add(authCommands, 1)
	if !ok {
		s.worker.server.counts.add(authErrors, 1)
		s.worker.server.Log.Debug("login failed", "client", s.peerAddress())
	}
	return ok
}
