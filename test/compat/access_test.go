package compat

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

const unauthenticated = "CLIENT_ERROR unauthenticated\r\n"

func logIn(c *harness.Client, credentials, answer string) {
	c.Expect(setRequest("login", credentials), answer+"\r\n")
}

func plain(user, password string) packet {
	return packet{opcode: opSASLAuth, key: "PLAIN", value: "\x00" + user + "\x00" + password}
}

func saslNode(t *testing.T, passwordFile string, args ...string) *harness.Node {
	node := harness.NewNode(t, append(args, "-S")...)
	node.Env = []string{"MEMCACHED_SASL_PWDB=" + passwordFile}
	return node
}

func TestTextServesNothingBeforeLogin(t *testing.T) {
	t.Parallel()
	node, owner := serve(t, "-A", "-Y", tempFile(t, "\ufeffann:se:cret\r\n\r\n# staff\r\nbob:other"))
	logIn(owner, "ann se:cret", "STORED")
	set(owner, "k", "1")

	c := node.Dial()
	for _, request := range []string{
		"get k", "get k k", "gets k", "gat 1 k", "touch k -1", "delete k", "delete k noreply", "incr k 1", "flush_all",
		"add new 0 0 9\r\nflush_all", "append k 0 0 1\r\n2", "cas k 0 0 1 1\r\n2", "mg k v", "mg new N30", "ms k 1\r\n2", "md k q",
		"ma k", "me k", "mn", "stats", "stats cachedump 1 0", "lru_crawler metadump all", "watch", "cache_memlimit 8",
		"verbosity 2", "shutdown", "version", "bogus",
	} {
		c.Expect(request+"\r\n", unauthenticated)
	}
	c.Expect(setRequest("k", strings.Repeat("x", 2<<20)), "CLIENT_ERROR auth token too long\r\n")
	logIn(c, "ann", "CLIENT_ERROR bad authentication token format")
	for _, wrong := range []string{"ann other", "ann se", "ann se:cret ", "eve se:cret", " "} {
		logIn(c, wrong, "CLIENT_ERROR authentication failure")
	}
	c.Expect(setPacket("k", "22").request()+"\r\n", unauthenticated)
	binary := node.Dial()
	binary.Expect(packet{opcode: opFlush}.request()+"\r\n", unauthenticated)

	c.Expect(setRequest("login", "bob other")+"get k login new\r\n", "STORED\r\n"+valueAnswer("k", "1")+"END\r\n")
	expectStats(t, owner.Stats(""), "auth_cmds", "7", "auth_errors", "5", "cmd_set", "1", "cmd_get", "3", "cmd_flush", "0")
}

func TestBinaryServesNothingBeforeLogin(t *testing.T) {
	t.Parallel()
	node := saslNode(t, tempFile(t, "ann:secret\n"))
	node.Start()
	owner := node.Dial()
	if mechanisms := call(t, owner, packet{opcode: opSASLList}, statusOK).value; mechanisms != "PLAIN" {
		t.Errorf("the mechanisms are %q", mechanisms)
	}
	call(t, owner, packet{opcode: opVersion}, statusOK)
	call(t, owner, plain("ann", "wrong"), statusDenied)
	call(t, owner, packet{opcode: opSASLAuth, key: "CRAM-MD5", value: plain("ann", "secret").value}, statusDenied)
	call(t, owner, packet{opcode: opSASLStep, key: "PLAIN", value: plain("ann", "secret").value}, statusDenied)
	call(t, owner, packet{opcode: opSASLAuth, key: strings.Repeat("X", 40)}, statusInvalid)
	call(t, owner, plain("ann@realm", "secret"), statusOK)
	call(t, owner, setPacket("k", "1"), statusOK)

	// Every other opcode, in every shape that a request can have.
	for opcode := range byte(0x28) {
		if opcode == opVersion || opcode >= opSASLList && opcode <= opSASLStep {
			continue
		}
		for _, p := range []packet{{}, {key: "k"}, {key: "k", extras: be32(1)}, {key: "k", extras: be64(0) + be64(0) + be32(0)}, setPacket("k", "2")} {
			p.opcode = opcode
			c := node.Dial()
			c.Send(p.request() + setPacket("k", "3").request())
			if answer := readPacket(t, c); answer.status == statusOK || answer.status == statusNotFound {
				t.Errorf("%+v was served before a login: %+v", p, answer)
			}
			expectClosed(t, c)
			check(t, c.Conn.Close())
		}
	}
	text := node.Dial()
	text.Send(setRequest("login", "ann secret") + "flush_all\r\n")
	expectClosed(t, text)

	if value := call(t, owner, packet{opcode: opGet, key: "k"}, statusOK).value; value != "1" {
		t.Errorf("the value became %q", value)
	}
	call(t, owner, plain("ann", "wrong"), statusDenied)
	call(t, owner, packet{opcode: opGet, key: "k"}, statusDenied)
}

func TestSASLIsUnknownWithoutItsFlag(t *testing.T) {
	t.Parallel()
	_, c := serve(t)
	call(t, c, packet{opcode: opSASLList}, statusUnknown)
	call(t, c, plain("ann", "secret"), statusUnknown)
	call(t, c, setPacket("k", "v"), statusOK)
}

func TestNoWayAroundALogin(t *testing.T) {
	t.Parallel()
	passwords, port := tempFile(t, "ann:secret"), strconv.Itoa(harness.FreePort(t))
	expectRefusal(t, harness.NewNode(t), "UDP clients cannot log in", "-Y", passwords, "-U", port)
	expectRefusal(t, saslNode(t, passwords), "UDP clients cannot log in", "-U", port)
	expectRefusal(t, harness.NewNode(t), "needs -B ascii", "-Y", passwords, "-B", "binary")
	expectRefusal(t, harness.NewNode(t), "no colon", "-Y", tempFile(t, "ann secret"))
	expectRefusal(t, harness.NewNode(t), "no users", "-Y", tempFile(t, "\n"))
}

func TestHangupReloadsPasswords(t *testing.T) {
	t.Parallel()
	passwords := tempFile(t, "ann:first")
	node := harness.NewNode(t, "-Y", passwords)
	server := node.Start()
	early := node.Dial()
	logIn(early, "ann first", "STORED")

	writeFile(t, passwords, "ann:second")
	server.Signal(syscall.SIGHUP)
	server.WaitFor("reloaded the passwords")
	writeFile(t, passwords, "damaged")
	server.Signal(syscall.SIGHUP)
	server.WaitFor("kept the old passwords")

	c := node.Dial()
	logIn(c, "ann first", "CLIENT_ERROR authentication failure")
	logIn(c, "ann second", "STORED")
	set(early, "k", "v")
}

func TestPasswordsAreNeverLogged(t *testing.T) {
	t.Parallel()
	const secret = "hunter2"
	passwords := tempFile(t, "ann:"+secret)
	textNode, binaryNode := harness.NewNode(t, "-vvv", "-Y", passwords), saslNode(t, passwords, "-vvv")
	servers := []*harness.Process{textNode.Start(), binaryNode.Start()}

	c := textNode.Dial()
	c.Expect("ann "+secret+"\r\n"+secret+"\r\n", unauthenticated+unauthenticated)
	logIn(c, secret+" ann", "CLIENT_ERROR authentication failure")
	logIn(c, "ann "+secret, "STORED")
	c.Expect("get logged-key\r\n", "END\r\n")
	c = binaryNode.Dial()
	call(t, c, plain(secret, secret), statusDenied)
	call(t, c, plain("ann", secret), statusOK)
	call(t, c, packet{opcode: opGet, key: "logged-key"}, statusNotFound)

	writeFile(t, passwords, "ann "+secret)
	for _, server := range servers {
		server.Signal(syscall.SIGHUP)
		server.WaitFor("kept the old passwords")
		if log := server.Output(); strings.Contains(log, secret) || !strings.Contains(log, "logged-key") {
			t.Errorf("the log should have the key and not the password:\n%s", log)
		}
	}
}
