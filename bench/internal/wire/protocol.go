package wire

import (
	"encoding/binary"
	"strconv"
)

// Protocol is how one of memcached's protocols spells requests and answers.
// Every get asks for the client flags and the value, so that all do the same work.
type Protocol struct {
	appendSet           appender
	stored, outOfMemory []byte

	appendGet, appendHitHead appender
	hitTail, miss            []byte

	multiOpen, multiClose              []byte
	appendMultiKey, appendMultiHitHead appender
	multiHitTail, multiEnd             []byte

	// scrub, if set, blanks the unpredictable bytes of the answer at the start of
	// in. It returns false if they have not arrived yet.
	scrub func(in []byte) bool
}

type appender func(dst []byte, op *Op) []byte

const (
	crlf            = "\r\n"
	textOutOfMemory = "SERVER_ERROR out of memory storing object\r\n"
)

var textDeleted, textNotFound = []byte("DELETED\r\n"), []byte("NOT_FOUND\r\n")

// Text is the classic text protocol.
var Text = &Protocol{
	appendSet: func(dst []byte, op *Op) []byte {
		return appendData(append(appendKey(dst, "set ", op), " 0 0 "...), op)
	},
	stored:      []byte("STORED\r\n"),
	outOfMemory: []byte(textOutOfMemory),

	appendGet:     func(dst []byte, op *Op) []byte { return append(appendKey(dst, "get ", op), crlf...) },
	appendHitHead: appendValueLine,
	hitTail:       []byte("\r\nEND\r\n"),
	miss:          []byte("END\r\n"),

	multiOpen:          []byte("get"),
	appendMultiKey:     func(dst []byte, op *Op) []byte { return appendKey(dst, " ", op) },
	multiClose:         []byte(crlf),
	appendMultiHitHead: appendValueLine,
	multiHitTail:       []byte(crlf),
	multiEnd:           []byte("END\r\n"),
}

// Meta is the meta protocol. Its multi-get is quiet gets, then mn.
var Meta = &Protocol{
	appendSet: func(dst []byte, op *Op) []byte {
		return appendData(append(appendKey(dst, "ms ", op), ' '), op)
	},
	stored:      []byte("HD\r\n"),
	outOfMemory: []byte(textOutOfMemory),

	appendGet: func(dst []byte, op *Op) []byte { return append(appendKey(dst, "mg ", op), " v f\r\n"...) },
	appendHitHead: func(dst []byte, op *Op) []byte {
		return append(appendLength(append(dst, "VA "...), op), " f0\r\n"...)
	},
	hitTail: []byte(crlf),
	miss:    []byte("EN\r\n"),

	appendMultiKey: func(dst []byte, op *Op) []byte {
		return append(appendKey(dst, "mg ", op), " v f k q\r\n"...)
	},
	multiClose: []byte("mn\r\n"),
	appendMultiHitHead: func(dst []byte, op *Op) []byte {
		return append(appendKey(appendLength(append(dst, "VA "...), op), " f0 k", op), crlf...)
	},
	multiHitTail: []byte(crlf),
	multiEnd:     []byte("MN\r\n"),
}

func appendKey(dst []byte, before string, op *Op) []byte {
	return append(append(dst, before...), op.key[:]...)
}

func appendLength(dst []byte, op *Op) []byte {
	return strconv.AppendUint(dst, uint64(len(op.value)), 10)
}

// appendData ends a storage command: the length, then the data block.
func appendData(dst []byte, op *Op) []byte {
	dst = append(appendLength(dst, op), crlf...)
	return append(append(dst, op.value...), crlf...)
}

func appendValueLine(dst []byte, op *Op) []byte {
	dst = append(appendKey(dst, "VALUE ", op), " 0 "...)
	return append(appendLength(dst, op), crlf...)
}

// Binary is the binary protocol. Its multi-get is GETKQs, then NOOP.
var Binary = &Protocol{
	appendSet: func(dst []byte, op *Op) []byte {
		dst = packet{magic: request, opcode: opSet, extrasBytes: 8}.appendHead(dst, op.key[:], len(op.value))
		return append(dst, op.value...)
	},
	stored: packet{magic: response, opcode: opSet}.whole(""),

	appendGet: func(dst []byte, op *Op) []byte {
		return packet{magic: request, opcode: opGet}.appendHead(dst, op.key[:], 0)
	},
	appendHitHead: func(dst []byte, op *Op) []byte {
		return packet{magic: response, opcode: opGet, extrasBytes: 4}.appendHead(dst, nil, len(op.value))
	},
	miss: packet{magic: response, opcode: opGet, status: statusNotFound}.whole("Not found"),

	appendMultiKey: func(dst []byte, op *Op) []byte {
		return packet{magic: request, opcode: opGetKQ}.appendHead(dst, op.key[:], 0)
	},
	multiClose: packet{magic: request, opcode: opNoop}.whole(""),
	appendMultiHitHead: func(dst []byte, op *Op) []byte {
		return packet{magic: response, opcode: opGetKQ, extrasBytes: 4}.appendHead(dst, op.key[:], len(op.value))
	},
	multiEnd: packet{magic: response, opcode: opNoop}.whole(""),

	scrub: func(in []byte) bool {
		if len(in) < headerBytes {
			return false
		}
		clear(in[casOffset:headerBytes])
		return true
	},
}

const (
	request, response             = 0x80, 0x81
	opGet, opSet, opNoop, opGetKQ = 0x00, 0x01, 0x0a, 0x0d
	statusNotFound                = 0x01

	casOffset, headerBytes = 16, 24
)

// packet is a binary packet whose opaque, CAS and extras are all zero.
type packet struct{ magic, opcode, extrasBytes, status byte }

// appendHead appends everything before the value.
func (p packet) appendHead(dst, key []byte, valueBytes int) []byte {
	var head [headerBytes + 8]byte
	head[0], head[1], head[3], head[4], head[7] = p.magic, p.opcode, byte(len(key)), p.extrasBytes, p.status
	binary.BigEndian.PutUint32(head[8:], uint32(int(p.extrasBytes)+len(key)+valueBytes))
	return append(append(dst, head[:headerBytes+p.extrasBytes]...), key...)
}

func (p packet) whole(value string) []byte {
	return append(p.appendHead(nil, nil, len(value)), value...)
}
