package protocol

// problem is why a request is Invalid.
type problem uint8

const (
	unknownCommand problem = iota
	badFormat
	badDataChunk
	badExptime
	badDelta
	badDelete
	lineTooLong
	tooManyKeys
	noAnswer

	tooManyFlags
	duplicateFlag
	invalidFlag
	badArithmeticFlag
	badToken
	badKeyEncoding
	badInitial
	badMetaDelta
	badStoreMode
	badArithmeticMode
	opaqueTooLong
)

// The words are memcached's, since clients match them.
var problemLines = [...]string{
	unknownCommand:    "ERROR",
	badFormat:         "CLIENT_ERROR bad command line format",
	badDataChunk:      "CLIENT_ERROR bad data chunk",
	badExptime:        "CLIENT_ERROR invalid exptime argument",
	badDelta:          "CLIENT_ERROR invalid numeric delta argument",
	badDelete:         "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]",
	lineTooLong:       "CLIENT_ERROR line too long",
	tooManyKeys:       "CLIENT_ERROR too many keys in one request",
	tooManyFlags:      "CLIENT_ERROR options flags are too long",
	duplicateFlag:     "CLIENT_ERROR duplicate flag",
	invalidFlag:       "CLIENT_ERROR invalid flag",
	badArithmeticFlag: "CLIENT_ERROR invalid or duplicate flag",
	badToken:          "CLIENT_ERROR bad token in command line format",
	badKeyEncoding:    "CLIENT_ERROR error decoding key",
	badInitial:        "CLIENT_ERROR invalid numeric initial value",
	badMetaDelta:      "CLIENT_ERROR invalid numeric delta value",
	badStoreMode:      "CLIENT_ERROR invalid mode for ms M token",
	badArithmeticMode: "CLIENT_ERROR invalid mode for ma M token",
	opaqueTooLong:     "CLIENT_ERROR opaque token too long",
}

// AppendProblem appends the answer to an Invalid request.
func (r *Request) AppendProblem(dst []byte) []byte {
	switch {
	case r.problem == noAnswer:
		return dst
	case r.Dialect != Binary:
		return r.AppendLine(dst, problemLines[r.problem])
	case r.problem == unknownCommand:
		return r.appendBinaryFailure(dst, Unsupported)
	}
	return r.appendBinaryFailure(dst, Malformed)
}
