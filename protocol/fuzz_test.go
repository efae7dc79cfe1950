package protocol

import (
	"bytes"
	"encoding/binary"
	"testing"
)

func FuzzText(f *testing.F) {
	for line := range textRequests {
		f.Add([]byte(line + "\r\nmn\r\n"))
	}
	f.Fuzz(checkLine)
}

func FuzzMeta(f *testing.F) {
	for line := range metaRequests {
		f.Add(byte(len(line)), []byte(line[2:]))
	}
	f.Fuzz(func(t *testing.T, command byte, rest []byte) {
		checkLine(t, append(append([]byte{'m', "gsdaen"[command%6], ' '}, rest...), '\n'))
	})
}

func FuzzBinary(f *testing.F) {
	for in := range binaryRequests {
		f.Add([]byte(in))
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		var r Request
		n := r.DecodeBinary(in)
		if n == 0 {
			return
		}
		if declared := headerLen + int(binary.BigEndian.Uint32(in[8:])); n > len(in) || !r.Has(Fatal) && n+r.BodyLen != declared {
			t.Fatalf("a packet of %d bytes was taken as %d and %d", declared, n, r.BodyLen)
		}
		for _, out := range answers(t, &r) {
			if len(out) != headerLen+int(binary.BigEndian.Uint32(out[8:])) || out[1] != in[1] || !bytes.Equal(out[12:16], in[12:16]) {
				t.Fatalf("the answer %q is no packet for this request", out)
			}
		}
	})
}

// checkLine holds that a request is its first line whatever has been searched, and
// that no bytes of a client's can add a line to its answer.
func checkLine(t *testing.T, in []byte) {
	var r, resumed Request
	n, line := r.DecodeText(in, 0), bytes.IndexByte(in, '\n')+1
	if n != line && !r.Has(Fatal) {
		t.Fatalf("a line of %d bytes was taken as %d", line, n)
	}
	if n == 0 {
		return
	}
	if resumed.DecodeText(in, n-1) != n || show(resumed) != show(r) {
		t.Fatalf("it is %s at once, and %s when resumed", show(r), show(resumed))
	}
	for _, out := range answers(t, &r) {
		lines := 1
		if r.Op == Arithmetic && bytes.HasPrefix(out, []byte("VA ")) {
			lines = 2
		}
		if bytes.Count(out, []byte("\n")) != lines || !bytes.HasSuffix(out, []byte("\r\n")) {
			t.Fatalf("the answer is %q", out)
		}
	}
}

// answers checks what the cache relies on, and returns the request's possible answers.
func answers(t *testing.T, r *Request) (all [][]byte) {
	keyed := r.Op >= Get && r.Op <= Inspect
	if keyed && !validKey(r.Key) || r.ValueLen < 0 || r.BodyLen < r.ValueLen {
		t.Fatalf("accepted %s", show(*r))
	}
	for status := range NoMemory + 1 {
		var out []byte
		if r.Op == Invalid {
			out = r.AppendProblem(nil)
		} else if keyed {
			out, _ = r.AppendReply(nil, &Reply{Status: status})
		}
		if len(out) > 0 {
			all = append(all, out)
		}
	}
	return all
}
