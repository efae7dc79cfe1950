package protocol

import "encoding/binary"

// A packet is a header, then extras, a key and a value, in network byte order:
//
//	0       1        2            4               5           6        8             12       16    24
//	| magic | opcode | key length | extras length | data type | status | body length | opaque | CAS |
const (
	headerLen     = 24
	requestMagic  = 0x80
	responseMagic = 0x81
	maxBinaryBody = 1 << 30

	// noCreation, as the exptime of an increment, leaves a missing item missing.
	noCreation = 0xffffffff
)

// presence says whether a packet has a part.
type presence uint8

const (
	never presence = iota
	always
	optional
)

func (p presence) allows(length int) bool { return p == optional || (p == always) == (length > 0) }

// opcodeSpec is what an opcode means, and what its packets must look like.
type opcodeSpec struct {
	op         Op
	mode       Mode
	options    Options
	extras     int
	key, value presence
}

var opcodes = func() (specs [256]opcodeSpec) {
	get := opcodeSpec{op: Get, options: WantValue, key: always}
	gat := opcodeSpec{op: Get, options: WantValue | Touch, extras: 4, key: always}
	store := func(mode Mode, extras int) opcodeSpec {
		return opcodeSpec{op: Store, mode: mode, extras: extras, key: always, value: optional}
	}
	with := func(spec opcodeSpec, options Options) opcodeSpec {
		spec.options |= options
		return spec
	}
	increment := opcodeSpec{op: Arithmetic, extras: 20, key: always}
	for _, pair := range [...]struct {
		loud, quiet byte
		spec        opcodeSpec
	}{
		{0x00, 0x09, get},
		{0x0c, 0x0d, with(get, wantKey)},
		{0x1d, 0x1e, gat},
		{0x23, 0x24, with(gat, wantKey)},
		{0x01, 0x11, store(Set, 8)},
		{0x02, 0x12, store(Add, 8)},
		{0x03, 0x13, store(Replace, 8)},
		{0x0e, 0x19, store(Append, 0)},
		{0x0f, 0x1a, store(Prepend, 0)},
		{0x04, 0x14, opcodeSpec{op: Delete, key: always}},
		{0x05, 0x15, increment},
		{0x06, 0x16, with(increment, Decrement)},
		{0x07, 0x17, opcodeSpec{op: Quit}},
		{0x08, 0x18, opcodeSpec{op: Flush, extras: 4}},
	} {
		specs[pair.loud], specs[pair.quiet] = pair.spec, with(pair.spec, Quiet)
	}
	specs[0x0a] = opcodeSpec{op: Noop}
	specs[0x0b] = opcodeSpec{op: Version}
	specs[0x10] = opcodeSpec{op: Stats, key: optional}
	specs[0x1c] = opcodeSpec{op: Get, options: Touch, extras: 4, key: always}
	specs[0x20] = opcodeSpec{op: SASLList}
	specs[0x21] = opcodeSpec{op: SASLAuth, key: always, value: optional}
	specs[0x22] = with(specs[0x21], FurtherStep)
	return specs
}()

// DecodeBinary decodes the Binary request at the start of in, and returns its
// length without the value, or zero if that much is not there yet.
func (r *Request) DecodeBinary(in []byte) int {
	if len(in) < headerLen {
		return 0
	}
	r.reset(Binary)
	r.opcode, r.opaque = in[1], binary.BigEndian.Uint32(in[12:])
	keyLen, extrasLen, bodyLen := int(binary.BigEndian.Uint16(in[2:])), int(in[4]), int(binary.BigEndian.Uint32(in[8:]))
	valueLen, spec := bodyLen-keyLen-extrasLen, &opcodes[r.opcode]
	switch {
	case in[0] != requestMagic:
		return r.rejectPacket(noAnswer)
	case valueLen < 0:
		return r.rejectPacket(unknownCommand)
	case bodyLen > maxBinaryBody || keyLen > MaxKeyLength:
		return r.rejectPacket(badFormat)
	case spec.op == Invalid:
		r.reject(unknownCommand)
		r.BodyLen = bodyLen
		return headerLen
	case extrasLen != spec.extras && (spec.op != Flush || extrasLen != 0) || !spec.key.allows(keyLen) || !spec.value.allows(valueLen):
		return r.rejectPacket(badFormat)
	}
	length := headerLen + extrasLen + keyLen
	if len(in) < length {
		return 0
	}
	r.Op, r.Mode, r.Options = spec.op, spec.mode, spec.options
	r.Key, r.ValueLen, r.BodyLen = in[headerLen+extrasLen:length], valueLen, valueLen
	r.CAS = binary.BigEndian.Uint64(in[16:])
	if r.CAS != 0 && r.Op != Get {
		r.Options |= Compare
		if r.Mode == Add {
			r.Mode = Set // With a CAS value, the three stores are all the cas command.
		}
	}
	if r.Op == Stats {
		r.Key, r.Args = nil, skipSpaces(r.Key)
	}
	r.decodeExtras(in[headerLen : headerLen+extrasLen])
	return length
}

// rejectPacket is for a header that cannot be trusted to say where the next starts.
func (r *Request) rejectPacket(p problem) int {
	r.reject(p)
	r.Options = Fatal
	return headerLen
}

func (r *Request) decodeExtras(extras []byte) {
	switch len(extras) {
	case 4:
		r.Exptime = int64(binary.BigEndian.Uint32(extras))
	case 8:
		r.ClientFlags, r.Exptime = binary.BigEndian.Uint32(extras), int64(binary.BigEndian.Uint32(extras[4:]))
	case 20:
		r.Delta, r.Initial = binary.BigEndian.Uint64(extras), binary.BigEndian.Uint64(extras[8:])
		if exptime := binary.BigEndian.Uint32(extras[16:]); exptime != noCreation {
			r.VivifyExptime = int64(exptime)
			r.Options |= Vivify
		}
	}
}
