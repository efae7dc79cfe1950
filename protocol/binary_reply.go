package protocol

import "encoding/binary"

const codeOK = 0x00

var binaryFailures = [...]struct {
	code    uint16
	message string
}{
	NotFound:    {0x01, "Not found"},
	Exists:      {0x02, "Data exists for key."},
	TooLarge:    {0x03, "Too large."},
	Malformed:   {0x04, "Invalid arguments"},
	NotStored:   {0x05, "Not stored."},
	NotANumber:  {0x06, "Non-numeric server-side value for incr or decr"},
	Denied:      {0x20, "Auth failure."},
	Unsupported: {0x81, "Unknown command"},
	NoMemory:    {0x82, "Out of memory allocating item"},
}

func (r *Request) appendHeader(dst []byte, code uint16, extrasLen, keyLen, valueLen int, cas uint64) []byte {
	dst = binary.BigEndian.AppendUint64(dst,
		responseMagic<<56|uint64(r.opcode)<<48|uint64(keyLen)<<32|uint64(extrasLen)<<24|uint64(code))
	dst = binary.BigEndian.AppendUint64(dst, uint64(extrasLen+keyLen+valueLen)<<32|uint64(r.opaque))
	return binary.BigEndian.AppendUint64(dst, cas)
}

func (r *Request) appendBinaryFailure(dst []byte, status Status) []byte {
	switch {
	case status == NotStored && r.Mode == Add:
		status = Exists
	case status == NotStored && r.Mode == Replace:
		status = NotFound
	}
	failure := binaryFailures[status]
	return append(r.appendHeader(dst, failure.code, 0, 0, len(failure.message), 0), failure.message...)
}

func (r *Request) appendBinary(dst []byte, reply *Reply) ([]byte, bool) {
	switch {
	case r.Op == Get:
		return r.appendBinaryGet(dst, reply)
	case reply.Status != OK:
		return r.appendBinaryFailure(dst, reply.Status), false
	case r.Has(Quiet):
		return dst, false
	case r.Op == Arithmetic:
		return binary.BigEndian.AppendUint64(r.appendHeader(dst, codeOK, 0, 0, 8, reply.CAS), reply.Number), false
	case r.Op == Delete:
		return r.appendHeader(dst, codeOK, 0, 0, 0, 0), false
	}
	return r.appendHeader(dst, codeOK, 0, 0, 0, reply.CAS), false
}

func (r *Request) appendBinaryGet(dst []byte, reply *Reply) ([]byte, bool) {
	var key []byte
	if r.Has(wantKey) {
		key = r.Key
	}
	switch {
	case reply.Status == OK:
		valueLen := 0
		if r.Has(WantValue) {
			valueLen = reply.ValueLen
		}
		dst = r.appendHeader(dst, codeOK, 4, len(key), valueLen, reply.CAS)
		return append(binary.BigEndian.AppendUint32(dst, reply.ClientFlags), key...), r.Has(WantValue)
	case r.Has(Quiet):
		return dst, false
	case key != nil:
		return append(r.appendHeader(dst, binaryFailures[NotFound].code, 0, len(key), 0, 0), key...), false
	}
	return r.appendBinaryFailure(dst, NotFound), false
}
