package protocol

import (
	"encoding/binary"
	"iter"
)

// A datagram starts with a request id, its own number, the count of datagrams in
// its message, and a reserved field, each of 16 bits.
const (
	frameLen    = 8
	maxDatagram = 1400

	// MaxDatagramAnswer is the length of the longest answer that UDP can carry.
	MaxDatagramAnswer = (maxDatagram - frameLen) * (1<<16 - 1)
)

// DecodeDatagram splits a UDP request into its id and its bytes. A request must
// fit one datagram: whole is false if it says otherwise. One too short to have
// an id has nil bytes.
func DecodeDatagram(datagram []byte) (id uint16, request []byte, whole bool) {
	if len(datagram) < frameLen {
		return 0, nil, false
	}
	return binary.BigEndian.Uint16(datagram), datagram[frameLen:], binary.BigEndian.Uint16(datagram[4:]) == 1
}

// Datagrams yields the datagrams that carry an answer. Each is valid until the next.
func Datagrams(id uint16, answer []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		const payload = maxDatagram - frameLen
		var buffer [maxDatagram]byte
		count := (len(answer) + payload - 1) / payload
		for n := range count {
			binary.BigEndian.PutUint64(buffer[:], uint64(id)<<48|uint64(n)<<32|uint64(count)<<16)
			if !yield(buffer[:frameLen+copy(buffer[frameLen:], answer[n*payload:])]) {
				return
			}
		}
	}
}
