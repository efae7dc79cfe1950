package protocol_test

import (
	"fmt"

	"github.com/warmcached/warmcached/protocol"
)

// A server decodes a request, takes its value if it has one, and appends the answer.
func Example() {
	in := []byte("set greeting 0 0 5\r\nhello\r\nmg greeting s v\r\nget\r\n")
	items := make(map[string][]byte)
	var out []byte
	var r protocol.Request
	for len(in) > 0 {
		head := r.DecodeText(in, 0)
		switch r.Op {
		case protocol.Store:
			items[string(r.Key)], _ = r.Value(in[head : head+r.BodyLen])
			out, _ = r.AppendReply(out, &protocol.Reply{Status: protocol.OK})
		case protocol.Get:
			value := items[string(r.Key)]
			var valueFollows bool
			out, valueFollows = r.AppendReply(out, &protocol.Reply{ValueLen: len(value)})
			if valueFollows {
				out = r.AppendValueEnd(append(out, value...))
			}
		case protocol.Invalid:
			out = r.AppendProblem(out)
		}
		in = in[head+r.BodyLen:]
	}
	fmt.Printf("%q\n", out)
	// Output: "STORED\r\nVA 5 s5\r\nhello\r\nCLIENT_ERROR bad command line format\r\n"
}
