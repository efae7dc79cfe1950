package eventloop

import "sync"

// Buffers come from pools, and go back as soon as they are empty. A connection gets small ones
// until it has outgrown one, so that a burst on many connections does not wait for new memory.
const (
	smallSize  = 2 << 10
	inputSize  = 32 << 10
	outputSize = 96 << 10
)

var smallPool, inputPool, outputPool sync.Pool

func take[Buffer [smallSize]byte | [inputSize]byte | [outputSize]byte](pool *sync.Pool) *Buffer {
	if buffer, ok := pool.Get().(*Buffer); ok {
		return buffer
	}
	return new(Buffer)
}

func inputBuffer(large bool) []byte {
	if large {
		return take[[inputSize]byte](&inputPool)[:0]
	}
	return take[[smallSize]byte](&smallPool)[:0]
}

func outputBuffer(large bool) []byte {
	if large {
		return take[[outputSize]byte](&outputPool)[:0]
	}
	return take[[smallSize]byte](&smallPool)[:0]
}

// recycle leaves a buffer of any other size to the collector.
func recycle(buffer []byte) {
	buffer = buffer[:cap(buffer)]
	switch len(buffer) {
	case smallSize:
		smallPool.Put((*[smallSize]byte)(buffer))
	case inputSize:
		inputPool.Put((*[inputSize]byte)(buffer))
	case outputSize:
		outputPool.Put((*[outputSize]byte)(buffer))
	}
}
