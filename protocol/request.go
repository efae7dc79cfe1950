// Package protocol decodes memcached's text, meta and binary requests into one
// [Request] type, and encodes the answers. It knows no socket and no storage.
//
// Decoding never fails: a malformed request is one with the op [Invalid], which
// has its own answer and says how much to skip to keep the stream in step.
// Nothing here allocates, except once per Request for a base64 key.
package protocol

// Limits on requests. Past them a request is Invalid, and a long line is Fatal too.
const (
	MaxKeyLength = 250
	MaxLine      = 8 << 10  // bytes in a command line
	MaxGetLine   = 32 << 20 // bytes in the line of a get, gets, gat or gats
	MaxGetKeys   = 1 << 20  // keys in it
)

// Dialect is the protocol that a request came in.
type Dialect uint8

// The dialects. Text and Meta requests can share a connection.
const (
	Text Dialect = iota
	Meta
	Binary
)

// Op is what a request asks for.
type Op uint8

// The ops. Those from Get to Inspect have a Key.
const (
	Invalid Op = iota // answer it with AppendProblem
	Get               // also touch and gat; in Text, Args can hold more keys
	Store             // has a value
	Delete
	Arithmetic
	Inspect // the meta command me
	Flush   // after Exptime
	Noop
	Version
	Quit
	Stats // Args holds the group and its arguments
	SASLList
	SASLAuth // Key is the mechanism, and the value its message
	Command  // any other line: Key is its first word, and Args the rest
)

// Mode is the kind of a Store.
type Mode uint8

// The modes.
const (
	Set Mode = iota
	Add
	Replace
	Append
	Prepend
)

// Options are a request's switches.
type Options uint32

// The options.
const (
	Quiet     Options = 1 << iota // noreply, or a quiet command: suppress the common answer
	Fatal                         // close the connection after the answer
	WantValue                     // a Get or Arithmetic returns the value
	Touch                         // set the item's expiry to Exptime
	Compare                       // CAS is set
	Decrement
	Vivify       // create a missing item, to expire at VivifyExptime
	VivifyLast   // VivifyExptime overrides Touch for an item that Vivify creates
	Recache      // win the right to recache an item that expires before RecacheExptime
	RecacheFirst // check Recache against the expiry from before Touch
	NoBump       // do not count as an access
	Invalidate   // mark the item stale
	DropValue    // empty the item instead of deleting it
	Base64Key    // Key has been decoded from base64
	FurtherStep  // a SASLAuth goes on with an exchange, instead of starting one

	wantCAS // a Text Get returns the CAS value
	wantKey // a Binary Get returns the key
)

// Request is a decoded request. Its slices point into the decoded bytes, or into
// the Request itself, and are valid until either is reused.
type Request struct {
	Key  []byte
	Args []byte

	// ValueLen is the length of the value that follows the decoded bytes, and
	// BodyLen that of the value and its terminator.
	ValueLen, BodyLen int

	// Exptimes are as the client gave them: seconds from now, or a Unix time.
	Exptime, VivifyExptime, RecacheExptime int64

	CAS, NewCAS    uint64
	Delta, Initial uint64
	ClientFlags    uint32
	Options        Options
	Op             Op
	Dialect        Dialect
	Mode           Mode

	opcode  byte
	problem problem
	opaque  uint32
	keyRoom *[MaxKeyLength]byte
}

// Has reports whether the request has any of the options.
func (r *Request) Has(options Options) bool { return r.Options&options != 0 }

func (r *Request) reset(dialect Dialect) { *r = Request{Dialect: dialect, keyRoom: r.keyRoom} }

func (r *Request) reject(p problem) { r.Op, r.problem = Invalid, p }

// Value returns the value in a request's body, or in what is left of the body.
// If the terminator is wrong it makes the request Invalid instead.
func (r *Request) Value(body []byte) (value []byte, ok bool) {
	if r.Dialect == Binary {
		return body, true
	}
	if n := len(body) - 2; n >= 0 && body[n] == '\r' && body[n+1] == '\n' {
		return body[:n], true
	}
	r.reject(badDataChunk)
	return nil, false
}

// IsBinary reports whether a connection that starts with this byte speaks Binary.
func IsBinary(first byte) bool { return first == requestMagic }
