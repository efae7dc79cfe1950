package protocol

import (
	"bytes"
	"testing"
)

func response(opcode, code byte, cas uint64, extras, key, value string) string {
	p := []byte(packet(opcode, cas, extras, key, value))
	p[0], p[7] = responseMagic, code
	return string(p)
}

func TestReplies(t *testing.T) {
	hit := Reply{ClientFlags: 7, ValueLen: 100, CAS: 9, Number: 42, TTL: 30, PriorTTL: 10, Idle: 4, Fetched: true}
	created := Reply{TTL: 30, PriorTTL: 10, Created: true, Won: true}
	miss := Reply{Status: NotFound}
	for _, c := range []struct {
		in    string
		reply Reply
		want  string // with $ for the value
	}{
		{"get k\n", hit, "VALUE k 7 100\r\n$\r\nEND\r\n"},
		{"gats 0 k\n", hit, "VALUE k 7 100 9\r\n$\r\nEND\r\n"},
		{"get k\n", miss, "END\r\n"},
		{"touch k 0\n", hit, "TOUCHED\r\n"},
		{"set k 0 0 0 noreply\n", Reply{Status: TooLarge}, ""},
		{"set k 0 0 0\n", Reply{Status: NoMemory}, "SERVER_ERROR out of memory storing object\r\n"},
		{"mg k Oa s k c f h l t v\n", hit, "VA 100 Oa s100 kk c9 f7 h1 l4 t10\r\n$\r\n"},
		{"mg k T30 t\n", hit, "HD t30\r\n"},
		{"mg k t N10\n", created, "HD t-1 W\r\n"},
		{"mg k N10 t T30\n", created, "HD t10 W\r\n"},
		{"mg k v C9\n", hit, "HD\r\n"},
		{"mg k\n", Reply{Stale: true, TokenSent: true}, "HD Z X\r\n"},
		{"mg AAo= b k\n", hit, "HD kAAo= b\r\n"},
		{"mg k s k Oa\n", miss, "EN kk Oa\r\n"},
		{"mg k q\n", miss, ""},
		{"md k q\n", miss, "NF\r\n"},
		{"ms k 0 q\n", hit, ""},
		{"ms k 0 q\n", Reply{Status: TooLarge}, "SERVER_ERROR object too large for cache\r\n"},
		{"ma k v c\n", hit, "VA 2 c9\r\n42\r\n"},
		{packet(0x09, 0, "", "k", ""), miss, ""},
		{packet(0x0c, 0, "", "k", ""), miss, response(0x0c, 1, 0, "", "k", "")},
		{packet(0x0c, 0, "", "k", ""), Reply{ValueLen: 1, CAS: 9}, response(0x0c, 0, 9, words(0), "k", "$")},
		{packet(0x04, 0, "", "k", ""), hit, response(0x04, 0, 0, "", "", "")},
		{packet(0x05, 0, words(0, 0, 0, 0, 0), "k", ""), hit, response(0x05, 0, 9, "", "", words(0, 42))},
		{packet(0x12, 0, words(0, 0), "k", ""), Reply{Status: NotStored}, response(0x12, 2, 0, "", "", "Data exists for key.")},
	} {
		var r Request
		decode(&r, []byte(c.in))
		out, valueFollows := r.AppendReply(nil, &c.reply)
		if valueFollows {
			out = r.AppendValueEnd(append(out, '$'))
		}
		out = r.AppendEnd(out)
		if string(out) != c.want {
			t.Errorf("%q was answered with %q, want %q", c.in, out, c.want)
		}
	}
}

func TestDatagramsCarryAnAnswerWhole(t *testing.T) {
	const payload = maxDatagram - frameLen
	for _, length := range []int{1, payload, payload + 1, 3 * payload} {
		answer := bytes.Repeat([]byte("abcdefg"), length)[:length]
		var joined []byte
		for datagram := range Datagrams(7, answer) {
			id, part, whole := DecodeDatagram(datagram)
			joined = append(joined, part...)
			if id != 7 || len(datagram) > maxDatagram || whole != (length <= payload) {
				t.Errorf("%d bytes have a datagram of %d with the frame %x", length, len(datagram), datagram[:frameLen])
			}
		}
		if !bytes.Equal(joined, answer) {
			t.Errorf("%d bytes came out as another %d", length, len(joined))
		}
	}
}
