package protocol

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
)

var longKey = strings.Repeat("k", MaxKeyLength+1)

var textRequests = map[string]Request{
	"get k":                {Op: Get, Key: []byte("k"), Options: WantValue},
	"  gets  k  a b ":      {Op: Get, Key: []byte("k"), Args: []byte("a b "), Options: WantValue | wantCAS},
	"gat -1 k":             {Op: Get, Key: []byte("k"), Exptime: -1, Options: WantValue | Touch},
	"touch k 4294967295":   {Op: Get, Key: []byte("k"), Exptime: -1, Options: Touch},
	"touch k 4294963696":   {Op: Get, Key: []byte("k"), Exptime: -3600, Options: Touch},
	"touch k 4102444800":   {Op: Get, Key: []byte("k"), Exptime: 4102444800, Options: Touch},
	"set k 1 2 3":          {Op: Store, Key: []byte("k"), ClientFlags: 1, Exptime: 2, ValueLen: 3, BodyLen: 5},
	"add k 0 0 0 noreply ": {Op: Store, Mode: Add, Key: []byte("k"), BodyLen: 2, Options: Quiet},
	"cas k 0 0 0 9":        {Op: Store, Key: []byte("k"), BodyLen: 2, CAS: 9, Options: Compare},
	"delete noreply":       {Op: Delete, Key: []byte("noreply")},
	"delete k 0 noreply":   {Op: Delete, Key: []byte("k"), Options: Quiet},
	"decr k 7":             {Op: Arithmetic, Key: []byte("k"), Delta: 7, Options: WantValue | Decrement},
	"flush_all 5 noreply":  {Op: Flush, Exptime: 5, Options: Quiet},
	"stats ":               {Op: Stats},
	"lru mode flat":        {Op: Command, Key: []byte("lru"), Args: []byte("mode flat")},
}

var metaRequests = map[string]Request{
	"mg k v q u":      {Op: Get, Key: []byte("k"), Options: WantValue | Quiet | NoBump},
	"mg k T1 N2":      {Op: Get, Key: []byte("k"), Exptime: 1, VivifyExptime: 2, Options: Touch | Vivify | VivifyLast},
	"mg k R3 T1":      {Op: Get, Key: []byte("k"), Exptime: 1, RecacheExptime: 3, Options: Touch | Recache | RecacheFirst},
	"ms AAo= 1 b MP":  {Op: Store, Mode: Prepend, Key: []byte("\x00\n"), ValueLen: 1, BodyLen: 3, Options: Base64Key},
	"ms k 0 F1 C2 E3": {Op: Store, Key: []byte("k"), BodyLen: 2, ClientFlags: 1, CAS: 2, NewCAS: 3, Options: Compare},
	"md k I x Pa Lb":  {Op: Delete, Key: []byte("k"), Options: Invalidate | DropValue},
	"ma k":            {Op: Arithmetic, Key: []byte("k"), Delta: 1},
	"ma k M- D2 J3":   {Op: Arithmetic, Key: []byte("k"), Delta: 2, Initial: 3, Options: Decrement},
	"me YQ== b":       {Op: Inspect, Key: []byte("a"), Options: Base64Key},
	"mn":              {Op: Noop},
}

func packet(opcode byte, cas uint64, extras, key, value string) string {
	p := []byte{requestMagic, opcode, byte(len(key) >> 8), byte(len(key)), byte(len(extras)), 0, 0, 0}
	p = binary.BigEndian.AppendUint32(p, uint32(len(extras+key+value)))
	p = binary.BigEndian.AppendUint64(append(p, "opaq"...), cas)
	return string(p) + extras + key + value
}

func words(numbers ...uint32) (s string) {
	for _, n := range numbers {
		s += string(binary.BigEndian.AppendUint32(nil, n))
	}
	return s
}

var binaryRequests = map[string]Request{
	packet(0x0d, 0, "", "k", ""):                            {Op: Get, Key: []byte("k"), Options: WantValue | wantKey | Quiet},
	packet(0x1c, 0, words(9), "k", ""):                      {Op: Get, Key: []byte("k"), Exptime: 9, Options: Touch},
	packet(0x03, 0, words(1, 2), "k", "abc"):                {Op: Store, Mode: Replace, Key: []byte("k"), ClientFlags: 1, Exptime: 2, ValueLen: 3, BodyLen: 3},
	packet(0x02, 5, words(0, 0), "k", ""):                   {Op: Store, Key: []byte("k"), CAS: 5, Options: Compare},
	packet(0x05, 0, words(0, 1, 0, 2, 3), "k", ""):          {Op: Arithmetic, Key: []byte("k"), Delta: 1, Initial: 2, VivifyExptime: 3, Options: Vivify},
	packet(0x06, 0, words(0, 1, 0, 0, noCreation), "k", ""): {Op: Arithmetic, Key: []byte("k"), Delta: 1, Options: Decrement},
	packet(0x08, 0, "", "", ""):                             {Op: Flush},
	packet(0x10, 0, "", "items", ""):                        {Op: Stats, Args: []byte("items")},
	packet(0x21, 0, "", "PLAIN", "\x00a\x00b"):              {Op: SASLAuth, Key: []byte("PLAIN"), ValueLen: 4, BodyLen: 4},
}

// show is a request's exported fields.
func show(r Request) string {
	r.opcode, r.problem, r.opaque, r.keyRoom = 0, 0, 0, nil
	return fmt.Sprintf("%+v", r)
}

func decode(r *Request, in []byte) int {
	if len(in) > 0 && IsBinary(in[0]) {
		return r.DecodeBinary(in)
	}
	return r.DecodeText(in, 0)
}

func TestDecode(t *testing.T) {
	var r Request // One for all, since nothing of a request may show in the next.
	for dialect, requests := range [...]map[string]Request{Text: textRequests, Meta: metaRequests, Binary: binaryRequests} {
		for in, want := range requests {
			length := len(in) - want.BodyLen
			want.Dialect = Dialect(dialect)
			if want.Dialect != Binary {
				in, length = in+"\r\n", len(in)+2
			}
			for cut := range length {
				if n := decode(&r, []byte(in[:cut])); n != 0 {
					t.Errorf("%q was taken for a request of %d bytes", in[:cut], n)
				}
			}
			n := decode(&r, []byte(in+"next"))
			if want.Dialect == Meta {
				want.Args = r.Args // The flags, which TestReplies sees answered.
			}
			if n != length || show(r) != show(want) {
				t.Errorf("%q:\n got %d bytes, %s\nwant %d bytes, %s", in, n, show(r), length, show(want))
			}
		}
	}
}

func TestInvalidRequests(t *testing.T) {
	const fatal = -1
	for _, c := range []struct {
		in   string
		why  problem
		skip int
	}{
		{" \n", badFormat, 0},
		{"get\r\n", badFormat, 0},
		{"get a " + longKey + " b\r\n", badFormat, 0},
		{"get" + strings.Repeat(" k", MaxGetKeys+1) + "\r\n", tooManyKeys, 0},
		{"get " + strings.Repeat("k ", MaxGetLine/2), lineTooLong, fatal},
		{"incr " + strings.Repeat("k", MaxLine) + "\r\n", lineTooLong, fatal},
		{"incr " + strings.Repeat(" ", maxUnfinishedLine), noAnswer, fatal},
		{"POST / HTTP/1.1\r\n", noAnswer, fatal},
		{"set k 0 0 2147483646\r\n", badFormat, 0},
		{"set k 4294967296 0 3\r\n", badFormat, 5},
		{"set " + longKey + " 0 0 3\r\n", badFormat, 5},
		{"incr k 18446744073709551616\r\n", badDelta, 0},
		{"touch k -2147483649\r\n", badExptime, 0},
		{"delete k 1\r\n", badDelete, 0},
		{"mg k" + strings.Repeat(" v", maxMetaWords) + "\r\n", tooManyFlags, 0},
		{"mg k O" + strings.Repeat("1", maxOpaque) + "\r\n", opaqueTooLong, 0},
		{"mg k v v\r\n", duplicateFlag, 0},
		{"mg k Y\r\n", invalidFlag, 0},
		{"mg k b\r\n", badKeyEncoding, 0},
		{"ms k 3 T\r\n", badToken, 5},
		{"ms k 3 MX\r\n", badStoreMode, 5},
		{"ma k Dx\r\n", badArithmeticFlag, 0},
		{"ma k MX\r\n", badArithmeticMode, 0},
		{packet(0x7f, 0, "", "k", "abc"), unknownCommand, 4},
		{packet(0x00, 0, "", "", ""), badFormat, fatal},
		{packet(0x00, 0, "", longKey, ""), badFormat, fatal},
		{packet(0x01, 0, words(0), "k", "v"), badFormat, fatal},
	} {
		var r Request
		n := decode(&r, []byte(c.in))
		skip := r.BodyLen
		if r.Has(Fatal) {
			skip = fatal
		}
		if n == 0 || r.Op != Invalid || r.problem != c.why || skip != c.skip {
			t.Errorf("%.60q: %d bytes, op %d, problem %d, skip %d; want problem %d, skip %d", c.in, n, r.Op, r.problem, skip, c.why, c.skip)
		}
	}
}

func TestNothingAllocates(t *testing.T) {
	var inputs [][]byte
	for _, requests := range []map[string]Request{textRequests, metaRequests, binaryRequests} {
		for in := range requests {
			inputs = append(inputs, []byte(in+"\r\n"))
		}
	}
	inputs = append(inputs, []byte("mg YQ== b c f h k l s t v O1\r\n"), []byte("ma k v t\r\n"))
	var r Request
	out, reply := make([]byte, 0, 1000), Reply{CAS: 1 << 60, ValueLen: 1 << 20, Number: 1 << 60, TTL: 1000}
	if n := testing.AllocsPerRun(10, func() {
		for _, in := range inputs {
			decode(&r, in)
			out, _ = r.AppendReply(out[:0], &reply)
		}
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
