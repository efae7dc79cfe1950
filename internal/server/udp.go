package server

import (
	"errors"
	"os"

	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/protocol"
)

// serveDatagrams answers a UDP socket's requests, each in a session of its own.
func (w *worker) serveDatagrams(l *listener) {
	buffer := make([]byte, 64<<10)
	for {
		n, from, err := l.Receive(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, os.ErrClosed) {
			return
		}
		id, request, whole := protocol.DecodeDatagram(buffer[:max(n, 0)])
		if err != nil || len(request) == 0 {
			continue
		}
		w.traffic.Read.Add(uint64(n))
		answer := []byte("SERVER_ERROR multi-packet request not supported\r\n")
		if whole {
			answer = w.exchange(l, request)
		}
		for datagram := range protocol.Datagrams(id, answer) {
			if l.Send(datagram, from) != nil {
				break
			}
			w.traffic.Written.Add(uint64(len(datagram)))
		}
	}
}

func (w *worker) exchange(l *listener, request []byte) []byte {
	conn := eventloop.NewConn(l.FD(), &w.server.meter, append(make([]byte, 0, len(request)), request...), nil)
	w.cache.Enter()
	s := w.newSession(l, conn)
	w.cache.Leave()
	const room = 4 << 20 // Besides one value of the largest size.
	answer, ok := eventloop.Exchange(w, conn, nil, min(w.server.Cache.MaxValueLen()+room, protocol.MaxDatagramAnswer))
	w.cache.Enter()
	defer w.cache.Leave()
	s.end()
	if !ok {
		return []byte("SERVER_ERROR answer too large for UDP\r\n")
	}
	return answer
}
