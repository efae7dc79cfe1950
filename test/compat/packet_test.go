package compat

import (
	"encoding/binary"
	"io"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// Opcodes and statuses of the binary protocol.
const (
	opGet      = 0x00
	opSet      = 0x01
	opFlush    = 0x08
	opNoop     = 0x0a
	opVersion  = 0x0b
	opStat     = 0x10
	opSASLList = 0x20
	opSASLAuth = 0x21
	opSASLStep = 0x22

	statusOK       = 0x00
	statusNotFound = 0x01
	statusInvalid  = 0x04
	statusDenied   = 0x20
	statusUnknown  = 0x81
)

// packet is a request or an answer in the binary protocol.
type packet struct {
	opcode             byte
	status             uint16
	opaque             uint32
	cas                uint64
	extras, key, value string
}

func setPacket(key, value string) packet {
	return packet{opcode: opSet, extras: be32(0) + be32(0), key: key, value: value}
}

func be32(n uint32) string { return string(binary.BigEndian.AppendUint32(nil, n)) }
func be64(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

func (p packet) request() string {
	body := p.extras + p.key + p.value
	start := []byte{0x80, p.opcode, byte(len(p.key) >> 8), byte(len(p.key)), byte(len(p.extras)), 0, 0, 0}
	return string(start) + be32(uint32(len(body))) + be32(p.opaque) + be64(p.cas) + body
}

func readBytes(t *testing.T, c *harness.Client, n int) []byte {
	t.Helper()
	check(t, c.Conn.SetReadDeadline(time.Now().Add(harness.Patience)))
	b := make([]byte, n)
	_, err := io.ReadFull(c.Reader, b)
	check(t, err)
	return b
}

func readPacket(t *testing.T, c *harness.Client) packet {
	t.Helper()
	header, order := readBytes(t, c, 24), binary.BigEndian
	if header[0] != 0x81 {
		t.Fatalf("%q is not the header of an answer", header)
	}
	body := string(readBytes(t, c, int(order.Uint32(header[8:]))))
	keyStart := int(header[4])
	valueStart := keyStart + int(order.Uint16(header[2:]))
	return packet{
		opcode: header[1], status: order.Uint16(header[6:]), opaque: order.Uint32(header[12:]), cas: order.Uint64(header[16:]),
		extras: body[:keyStart], key: body[keyStart:valueStart], value: body[valueStart:],
	}
}

// call sends a request, and fails unless the answer has the status.
func call(t *testing.T, c *harness.Client, request packet, status uint16) packet {
	t.Helper()
	c.Send(request.request())
	answer := readPacket(t, c)
	if answer.status != status || answer.opcode != request.opcode {
		t.Fatalf("opcode %#x was answered with %+v, want status %#x", request.opcode, answer, status)
	}
	return answer
}
