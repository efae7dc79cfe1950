package test

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"io"
	"net"
	"os"
	"reflect"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// This file is the handover's format, written out a second time on purpose.
// Released programs speak it: a change that fails here needs a new version.

type message struct {
	Newest, Oldest int
	PID            int
	Refusal        string
	Sockets        []string
	Connections    []stateV1
	Protection     protection // from version 2 on
}

type protection struct {
	Login             bool
	TLS, Certificates []string
}

type stateV1 struct {
	Listener, Protocol string
	Input, Output      []byte
	Authenticated      bool
	Skip               int
	DumpCursor         uint64
	Watching           uint32
	Closing            bool
}

// frame is a message and the descriptors that go with it.
type frame struct {
	message
	fds []int
}

func (f frame) close() {
	for _, fd := range f.fds {
		_ = syscall.Close(fd)
	}
}

func writeFrame(conn *net.UnixConn, f frame) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(f.message); err != nil {
		return err
	}
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(body.Len())), uint32(len(f.fds)))
	_, err := conn.Write(append(header, body.Bytes()...))
	if err == nil && len(f.fds) > 0 {
		_, _, err = conn.WriteMsgUnix([]byte{0}, syscall.UnixRights(f.fds...), nil)
	}
	return err
}

func readFrame(conn *net.UnixConn) (f frame, err error) {
	var header struct{ Length, Descriptors uint32 }
	_ = conn.SetDeadline(time.Now().Add(harness.Patience))
	if err := binary.Read(conn, binary.BigEndian, &header); err != nil {
		return f, err
	}
	if err := gob.NewDecoder(io.LimitReader(conn, int64(header.Length))).Decode(&f.message); err != nil || header.Descriptors == 0 {
		return f, err
	}
	control := make([]byte, syscall.CmsgSpace(4*int(header.Descriptors)))
	if _, _, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control); err != nil {
		return f, err
	}
	messages, err := syscall.ParseSocketControlMessage(control)
	if err == nil {
		f.fds, err = syscall.ParseUnixRights(&messages[0])
	}
	return f, err
}

func takeoverSocket(node *harness.Node) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: node.File + ".sock"}
}

// interpose starts a successor, and returns a link to each side in place of theirs.
func interpose(t *testing.T, node *harness.Node) (toOld, toNew *net.UnixConn, successor *harness.Process) {
	toOld, err := net.DialUnix("unix", nil, takeoverSocket(node))
	must(t, err)
	path := takeoverSocket(node).Name
	must(t, os.Rename(path, path+".real"))
	listener, err := net.ListenUnix("unix", takeoverSocket(node))
	must(t, err)
	must(t, listener.SetDeadline(time.Now().Add(harness.Patience)))
	successor = node.Spawn("--takeover")
	toNew, err = listener.AcceptUnix()
	must(t, err)
	must(t, listener.Close())
	must(t, os.Rename(path+".real", path))
	t.Cleanup(func() { _, _ = toOld.Close(), toNew.Close() })
	return toOld, toNew, successor
}

// The messages, in order. The old server sends the even ones.
const (
	offerStage = iota
	readyStage
	connectionsStage
	receivedStage
	lockStage
	stages
)

// relay carries the messages, and shows each to visit before it goes on. It closes
// both links as soon as either side does.
func relay(toOld, toNew *net.UnixConn, visit func(stage int, f *frame)) {
	defer toOld.Close()
	defer toNew.Close()
	from, to := toOld, toNew
	for stage := range stages + 1 { // The last is the word that the successor serves.
		f, err := readFrame(from)
		if err == nil {
			visit(stage, &f)
			err = writeFrame(to, f)
		}
		f.close()
		if err != nil {
			return
		}
		from, to = to, from
	}
}

// asVersionOne has each side take the other for one that speaks only version 1.
func asVersionOne(_ int, f *frame) { f.Newest, f.Protection = min(f.Newest, 1), protection{} }

// takeOverByV1 is takeOver with nothing carried that version 1 has no name for.
func takeOverByV1(t *testing.T, node *harness.Node, old *harness.Process) *harness.Process {
	toOld, toNew, successor := interpose(t, node)
	relay(toOld, toNew, asVersionOne)
	successor.WaitFor("listening")
	if old.Wait() != 0 {
		t.Fatal(old.Output())
	}
	return successor
}

func TestHandoverFormatIsVersionTwo(t *testing.T) {
	t.Parallel()
	passwords := t.TempDir() + "/passwords"
	must(t, os.WriteFile(passwords, []byte("ann:secret\n"), 0o600))
	node := harness.NewNode(t, "-l", "127.0.0.1", "-t", "1", "-Y", passwords)
	old := node.Start()
	login := func() *harness.Client {
		c := node.Dial()
		store(c, "login", "ann secret")
		return c
	}
	halfway, skipping, watching, forged := login(), login(), login(), node.Dial()
	watching.Expect("watch deletions connevents\r\n", "OK\r\n")
	skipping.Expect("set big 0 0 2000000\r\n", "SERVER_ERROR object too large for cache\r\n")
	forged.Expect("mn\r\n", "CLIENT_ERROR unauthenticated\r\n")
	sendWhole(t, login(), halfway, "set key 0 0 2\r\na")
	name := "tcp:" + node.Addr()
	want := []stateV1{
		{Listener: name, Protocol: "ascii", Authenticated: true, Input: []byte("set key 0 0 2\r\na")},
		{Listener: name, Protocol: "ascii", Authenticated: true, Skip: 2000002},
		{Listener: name, Protocol: "ascii", Authenticated: true, Watching: 8 | 16},
		{Listener: name, Protocol: "ascii"},
	}

	toOld, toNew, successor := interpose(t, node)
	var got []message
	var descriptors []int
	relay(toOld, toNew, func(_ int, f *frame) {
		for i, state := range f.Connections {
			want = deleteState(want, state)
			if !state.Authenticated {
				f.Connections[i].Output, f.Connections[i].Closing = []byte("goodbye"), true
			}
		}
		summary := f.message
		summary.Connections = nil
		got, descriptors = append(got, summary), append(descriptors, len(f.fds))
	})
	messages := []message{
		{Newest: 2, Oldest: 1, PID: old.PID(), Sockets: []string{name}, Protection: protection{Login: true}},
		{Newest: 2, Oldest: 1, PID: successor.PID()}, {}, {}, {}, {},
	}
	if !reflect.DeepEqual(got, messages) || !reflect.DeepEqual(descriptors, []int{1, 0, 5, 0, 1, 0}) || len(want) > 0 {
		t.Fatalf("the messages were %+v, with %v descriptors, and without the states %+v", got, descriptors, want)
	}
	halfway.Expect("b\r\n", "STORED\r\n")
	skipping.Expect(string(make([]byte, 2000002))+"mn\r\n", "MN\r\n")
	if said := expectClosed(t, forged); said != "goodbye" {
		t.Errorf("a closing connection was sent %q", said)
	}
}

func deleteState(states []stateV1, state stateV1) []stateV1 {
	return slices.DeleteFunc(states, func(other stateV1) bool { return reflect.DeepEqual(state, other) })
}

func TestHandoverVersionsMustOverlap(t *testing.T) {
	t.Parallel()
	node, old := seeded(t)
	c := node.Dial()
	claim := func(stage, oldest int) *harness.Process {
		toOld, toNew, successor := interpose(t, node)
		relay(toOld, toNew, func(at int, f *frame) {
			if at == stage {
				f.Oldest, f.Newest = oldest, 9
			}
		})
		someItems.expectAll(t, c)
		return successor
	}
	const refusal = "it speaks versions 3 to 9 of the handover"
	claim(offerStage, 3).WaitFor(refusal)
	claim(readyStage, 3).WaitFor("did not hand over")
	old.WaitFor(refusal)
	claim(readyStage, 1).WaitFor("listening")
}
