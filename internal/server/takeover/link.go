package takeover

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// A frame is the message's length and the number of descriptors, 32 bits each;
// the message, in gob; and one byte for each bundle of descriptors.
const (
	frameHeaderLen = 8
	bundleSize     = 250 // Linux passes at most 253 at a time.
	writeStep      = 1 << 20
)

type link struct{ conn *net.UnixConn }

// send fails if the peer takes nothing for a stepTimeout.
func (l link) send(m message, fds []int) error {
	frame := bytes.NewBuffer(make([]byte, frameHeaderLen))
	if err := gob.NewEncoder(frame).Encode(m); err != nil {
		return err
	}
	binary.BigEndian.PutUint64(frame.Bytes(), uint64(frame.Len()-frameHeaderLen)<<32|uint64(len(fds)))
	for frame.Len() > 0 || len(fds) > 0 {
		err := l.conn.SetWriteDeadline(time.Now().Add(stepTimeout))
		if err == nil && frame.Len() > 0 {
			_, err = l.conn.Write(frame.Next(writeStep))
		} else if err == nil {
			n := min(len(fds), bundleSize)
			_, _, err = l.conn.WriteMsgUnix([]byte{0}, unix.UnixRights(fds[:n]...), nil)
			fds = fds[n:]
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// receive returns the descriptors with close-on-exec set, or none at all.
func (l link) receive(timeout time.Duration) (m message, fds []int, err error) {
	var header [frameHeaderLen]byte
	err = l.conn.SetReadDeadline(time.Now().Add(timeout))
	if err == nil {
		_, err = io.ReadFull(l.conn, header[:])
	}
	if err != nil {
		return m, nil, err
	}
	body := make([]byte, binary.BigEndian.Uint32(header[:]))
	_, err = io.ReadFull(l.conn, body)
	if err == nil {
		err = gob.NewDecoder(bytes.NewReader(body)).Decode(&m)
	}
	for count := int(binary.BigEndian.Uint32(header[4:])); err == nil && len(fds) < count; {
		fds, err = l.receiveBundle(fds)
	}
	if err != nil {
		closeAll(fds)
		return m, nil, err
	}
	return m, fds, nil
}

func (l link) receiveBundle(fds []int) ([]int, error) {
	control := make([]byte, unix.CmsgSpace(4*bundleSize))
	_, n, flags, _, err := l.conn.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return fds, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:n])
	for i := range messages {
		bundle, _ := unix.ParseUnixRights(&messages[i])
		fds = append(fds, bundle...)
	}
	if err == nil && (len(messages) == 0 || flags&unix.MSG_CTRUNC != 0) {
		err = errors.New("descriptors were lost on the way: raise the limit on open files")
	}
	return fds, err
}

func closeAll(fds []int) {
	for _, fd := range fds {
		_ = unix.Close(fd)
	}
}

func newFile(fd int, name string) *os.File { return os.NewFile(uintptr(fd), name) }
