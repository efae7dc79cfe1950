package importer

import (
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/staged"
)

// saslServer answers as memcached -S does. It has one item, and one user.
type saslServer struct{ mechanisms string }

func (s saslServer) serve(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		s.serveConn(conn)
	}
}

func (s saslServer) serveConn(conn net.Conn) {
	const statusAuthError = 0x20
	defer conn.Close()
	var h packetHeader
	answer := func(status uint16, extras, key, value string) {
		body := extras + key + value
		_ = binary.Write(conn, binary.BigEndian, packetHeader{
			Magic: responseMagic, Opcode: h.Opcode, Status: status, ExtrasLen: uint8(len(extras)), KeyLen: uint16(len(key)), BodyLen: uint32(len(body)),
		})
		_, _ = io.WriteString(conn, body)
	}
	for loggedIn := false; binary.Read(conn, binary.BigEndian, &h) == nil && h.Magic == requestMagic; {
		body := make([]byte, h.BodyLen)
		_, _ = io.ReadFull(conn, body)
		switch {
		case h.Opcode == opListMechanisms:
			answer(statusOK, "", "", s.mechanisms)
		case h.Opcode == opAuthenticate && string(body) == "PLAIN\x00ann\x00s3cret":
			loggedIn = true
			answer(statusOK, "", "", "Authenticated")
		case !loggedIn:
			answer(statusAuthError, "", "", "Auth failure.")
		case h.Opcode == opStat:
			answer(statusOK, "", "maxbytes", "8388608")
			answer(statusOK, "", "", "")
		case string(body) == "a key":
			answer(statusOK, "\x00\x00\x00\x07", "", "x")
		case string(body) == "fails":
			answer(0x82, "", "", "Out of memory")
		default:
			answer(statusNotFound, "", "", "Not found")
		}
	}
}

func keyList(t *testing.T, keys ...string) *staged.KeyList {
	list, err := staged.NewKeyList()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(list.Close)
	for _, key := range keys {
		_ = list.Add([]byte(key)) // Rewind reports it.
	}
	if err := list.Rewind(); err != nil {
		t.Fatal(err)
	}
	return list
}

func TestASourceWithSASL(t *testing.T) {
	options := Options{User: "ann", Password: "s3cret", Keys: keyList(t, "gone", "a key"), MaxTTL: new(time.Minute)}
	items, tally, err := importFrom(t, saslServer{"CRAM-MD5 PLAIN"}, options)
	if err != nil || items != "a key=x 7 1060\n" || tally != (Tally{2, 1, 0}) {
		t.Errorf("got %q, %+v, %v", items, tally, err)
	}
}

func TestWhatASourceWithSASLNeeds(t *testing.T) {
	keys, ttl := keyList(t, "fails"), new(time.Minute)
	for _, c := range []struct {
		mechanisms string
		options    Options
		want       string
	}{
		{"PLAIN", Options{}, "add --user"},
		{"PLAIN", Options{User: "ann", Password: "wrong"}, `refused the login of "ann"`},
		{"CRAM-MD5", Options{User: "ann", Password: "s3cret"}, "only PLAIN"},
		{"PLAIN", Options{User: "ann", Password: "s3cret", MaxTTL: ttl}, "--keys-from"},
		{"PLAIN", Options{User: "ann", Password: "s3cret", Keys: keys}, "--ttl"},
		{"PLAIN", Options{User: "ann", Password: "s3cret", Keys: keys, MaxTTL: ttl}, "Out of memory"},
	} {
		if _, _, err := importFrom(t, saslServer{c.mechanisms}, c.options); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}
