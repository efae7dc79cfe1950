package protocol

// Status is the outcome of a request.
type Status uint8

// The outcomes.
const (
	OK Status = iota
	NotFound
	NotStored
	Exists
	NotANumber
	TooLarge
	NoMemory
	Denied      // Binary only
	Unsupported // Binary only
	Malformed   // Binary only
)

// NoExpiry is the TTL of an item that does not expire.
const NoExpiry = -1

// Reply is the outcome of a Get, Store, Delete or Arithmetic request.
type Reply struct {
	Status      Status
	ClientFlags uint32
	ValueLen    int
	CAS         uint64
	Number      uint64 // the result of Arithmetic

	// Only Meta answers show these.
	TTL       int64 // seconds left after any Touch
	PriorTTL  int64 // seconds left before any Touch
	Idle      uint32
	Created   bool // by this request
	Fetched   bool
	Stale     bool
	Won       bool
	TokenSent bool
	Base64Key bool // the item was stored with one
}

// AppendReply appends the answer to a request. If valueFollows, the caller goes
// on with the value and then AppendValueEnd. A Text Get is answered key by key,
// with each in r.Key in turn, and AppendEnd ends that.
func (r *Request) AppendReply(dst []byte, reply *Reply) (out []byte, valueFollows bool) {
	switch r.Dialect {
	case Text:
		return r.appendText(dst, reply)
	case Meta:
		return r.appendMeta(dst, reply)
	}
	return r.appendBinary(dst, reply)
}

// AppendValueEnd appends what comes after a value.
func (r *Request) AppendValueEnd(dst []byte) []byte {
	if r.Dialect == Binary {
		return dst
	}
	return append(dst, '\r', '\n')
}

// AppendEnd appends what comes after the last key of a Get, or the last stat.
func (r *Request) AppendEnd(dst []byte) []byte {
	switch {
	case r.Dialect == Text && (r.Has(WantValue) || r.Op == Stats):
		return append(dst, "END\r\n"...)
	case r.Op == Stats:
		return r.appendHeader(dst, codeOK, 0, 0, 0, 0)
	}
	return dst
}

// AppendStat appends one line of the answer to Stats.
func (r *Request) AppendStat(dst []byte, name, value string) []byte {
	if r.Dialect == Binary {
		dst = r.appendHeader(dst, codeOK, 0, len(name), len(value), 0)
		return append(append(dst, name...), value...)
	}
	dst = append(append(dst, "STAT "...), name...)
	return append(append(append(dst, ' '), value...), '\r', '\n')
}

// AppendLine appends a line in a Text or Meta session, unless noreply was asked for.
func (r *Request) AppendLine(dst []byte, line string) []byte {
	if r.Dialect == Text && r.Has(Quiet) {
		return dst
	}
	return append(append(dst, line...), '\r', '\n')
}

// AppendDone appends the answer to a Flush, Noop, Quit, Version, SASLList or
// SASLAuth request that succeeded. The last three have a message.
func (r *Request) AppendDone(dst []byte, message string) []byte {
	switch {
	case r.Has(Quiet):
		return dst
	case r.Dialect == Binary:
		return append(r.appendHeader(dst, codeOK, 0, 0, len(message), 0), message...)
	case r.Op == Version:
		return r.AppendLine(append(dst, "VERSION "...), message)
	case r.Op == Noop:
		return r.AppendLine(dst, "MN")
	}
	return r.AppendLine(dst, "OK")
}

// AppendRefusal appends a failure: the status in a Binary session, or else the line.
func (r *Request) AppendRefusal(dst []byte, status Status, line string) []byte {
	if r.Dialect == Binary {
		return r.appendBinaryFailure(dst, status)
	}
	return r.AppendLine(dst, line)
}

var textStatuses = [...]string{
	NotFound:    "NOT_FOUND",
	NotStored:   "NOT_STORED",
	Exists:      "EXISTS",
	NotANumber:  "CLIENT_ERROR cannot increment or decrement non-numeric value",
	TooLarge:    "SERVER_ERROR object too large for cache",
	NoMemory:    "SERVER_ERROR out of memory storing object",
	Denied:      "CLIENT_ERROR unauthenticated",
	Unsupported: "ERROR",
	Malformed:   "CLIENT_ERROR bad command line format",
}

func (r *Request) textStatus(status Status) string {
	if status == NoMemory && r.Op != Store {
		return "SERVER_ERROR out of memory"
	}
	return textStatuses[status]
}

func (r *Request) appendText(dst []byte, reply *Reply) ([]byte, bool) {
	retrieval := r.Op == Get && r.Has(WantValue)
	switch {
	case retrieval && reply.Status == OK:
		dst = append(append(append(dst, "VALUE "...), r.Key...), ' ')
		dst = append(appendUint(dst, uint64(reply.ClientFlags)), ' ')
		dst = appendUint(dst, uint64(reply.ValueLen))
		if r.Has(wantCAS) {
			dst = appendUint(append(dst, ' '), reply.CAS)
		}
		return append(dst, '\r', '\n'), true
	case retrieval || r.Has(Quiet):
		return dst, false
	case reply.Status != OK:
		return r.AppendLine(dst, r.textStatus(reply.Status)), false
	case r.Op == Store:
		return append(dst, "STORED\r\n"...), false
	case r.Op == Arithmetic:
		return append(appendUint(dst, reply.Number), '\r', '\n'), false
	case r.Op == Delete:
		return append(dst, "DELETED\r\n"...), false
	}
	return append(dst, "TOUCHED\r\n"...), false
}
