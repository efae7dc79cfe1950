package golden

import (
	"archive/tar"
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/warmcached/warmcached/test/harness"
)

// To add the files of a release whose programs are in DIR:
//
//	PROGRAMS_UNDER_TEST=DIR go test ./test/golden -run TestReleasedFiles -release 0.3.0
var release = flag.String("release", "", "write the files of this release, if they do not exist")

func TestMain(m *testing.M) { harness.Main(m) }

const (
	farFuture = 4_000_000_000 // The items must not expire before the format does.
	firstCAS  = 1000
	period    = 10 // seconds of --max-stale
)

// archive is what one run of a release leaves in its folder. DIR in flags stands for that folder.
type archive struct {
	name, flags string
	killed      bool
	// The reason of a start with every file, and of one after a reboot, if anything outlasts that.
	reason, afterReboot string
}

const (
	withFolder = "--persist DIR/saved "
	withFlash  = "-o ext_path=DIR/flash:8M,ext_item_size=72,ext_item_age=0,ext_max_sleep=1000,ext_recache_rate=0 "
)

var archives = []archive{
	{"closed", "", false, "clean_stop", ""},
	{"killed", "", true, "killed", ""},
	{"folder", withFolder, false, "clean_stop", "saved"},
	{"folder-checkpoint", withFolder + "--checkpoint 1h", true, "killed", "checkpoint"},
	{"flash", withFlash, false, "clean_stop", "saved"},
	{"flash-checkpoint", withFlash + "--checkpoint 1h", true, "killed", "checkpoint"},
	{"flash-and-folder", withFlash + withFolder, false, "clean_stop", "saved"},
}

// Version 0.2.0 cannot write these. Their last run was killed before a checkpoint could rewrite the save.
var (
	deletedPrefix = archive{"deleted-prefix", withFolder + "--checkpoint 1h", true, "killed", "checkpoint"}
	maxStale      = archive{"max-stale", withFolder + "--checkpoint 1h", true, "killed", "checkpoint"}
)

func TestReleasedFilesOpenWhole(t *testing.T) {
	if *release != "" {
		writeRelease(t, filepath.Join("testdata", *release))
	}
	folders, err := filepath.Glob("testdata/*.*.*/closed.tar.zst")
	if err != nil || len(folders) == 0 {
		t.Fatal("no release has files here:", err)
	}
	for _, folder := range folders {
		folder = filepath.Dir(folder)
		run := func(name string, test func(*testing.T, string)) {
			t.Run(filepath.Base(folder)+"/"+name, func(t *testing.T) {
				t.Parallel()
				test(t, folder)
			})
		}
		for _, a := range archives {
			run(a.name, a.testRestart)
			if a.afterReboot != "" {
				run(a.name+" after a reboot", a.testReboot)
			}
		}
		run("link", testLink)
		run("dumps", testDumps)
		if filepath.Base(folder) != "0.2.0" {
			run(deletedPrefix.name, deletedPrefix.testRestart)
			run(deletedPrefix.name+" after a reboot", deletedPrefix.testReboot)
			run(maxStale.name, testMaxStale)
		}
	}
}

func (a archive) testRestart(t *testing.T, folder string) {
	node := a.unpack(t, folder)
	warmctl(t, "check", node.File)
	server := node.Start()
	expectItems(t, node, a.reason)
	stop(t, server)
	if a.afterReboot != "" { // The folder or the flash file carries on too.
		reboot(t, node)
		node.Start()
		expectItems(t, node, "saved")
	}
}

func (a archive) testReboot(t *testing.T, folder string) {
	node := a.unpack(t, folder)
	reboot(t, node)
	node.Start()
	expectItems(t, node, a.afterReboot)
}

// Only the link beside the memory file tells a server with no --persist which save it outdates.
func testLink(t *testing.T, folder string) {
	node := archive{name: "folder", flags: withFolder}.unpack(t, folder)
	forgetful := node.For(t)
	forgetful.Args = nil
	server := forgetful.Start()
	node.Dial().Expect("delete flags\r\n", "DELETED\r\n")
	stop(t, server)
	reboot(t, node)
	node.Start()
	loaded(t, node, "outdated_save").Expect("get flags\r\n", "END\r\n")
}

// The period is in the superblock and the manifest, but not yet in the expiries of the items.
func testMaxStale(t *testing.T, folder string) {
	for _, reason := range []string{maxStale.reason, maxStale.afterReboot} {
		node := maxStale.unpack(t, folder)
		if reason == maxStale.afterReboot {
			reboot(t, node)
		}
		server := node.Start()
		c := loaded(t, node, reason)
		for _, it := range releasedItems() {
			c.Send(fmt.Sprintf("mg %s b t\r\n", metaKey(it.key)))
			head, ttl := c.Line(), -1
			_, _ = fmt.Sscanf(head, "HD t%d", &ttl) // It fails for a miss.
			if !strings.HasPrefix(head, "EN") && (ttl < 0 || ttl > period) {
				t.Fatalf("%q outlasts the period: %q", it.key, head)
			}
		}
		stop(t, server)
	}
}

func testDumps(t *testing.T, folder string) {
	for _, name := range []string{"items.dump", "items.jsonl"} {
		node := archive{name: "dumps"}.unpack(t, folder)
		warmctl(t, "restore", "-m", "4", node.File, filepath.Join(filepath.Dir(node.File), name))
		node.Start()
		expectValues(t, loaded(t, node, "clean_stop")) // A restore gives new CAS values.
	}
}

func metaKey(key string) string { return base64.StdEncoding.EncodeToString([]byte(key)) }

// releasedItems leaves out the longest key, which does not fit a command in base64.
func releasedItems() (items []item) {
	for _, it := range contents(200, 0) {
		if len(it.key) < 100 {
			items = append(items, it)
		}
	}
	return items
}

func expectItems(t *testing.T, node *harness.Node, reason string) {
	t.Helper()
	c := loaded(t, node, reason)
	expectValues(t, c)
	for i, it := range releasedItems() {
		c.Send(fmt.Sprintf("mg %s b c\r\n", metaKey(it.key)))
		if head := c.Line(); !strings.HasPrefix(head, fmt.Sprint("HD c", firstCAS+i)) {
			t.Fatalf("%q is answered with %q", it.key, head)
		}
	}
	if c.Stats("")["get_extstore"] == "0" {
		t.Error("no value came from flash")
	}
}

func expectValues(t *testing.T, c *harness.Client) {
	t.Helper()
	for _, it := range releasedItems() {
		c.Send(fmt.Sprintf("mg %s b v f t\r\n", metaKey(it.key)))
		var size, flags, ttl int64
		head := c.Line()
		_, err := fmt.Sscanf(head, "VA %d f%d t%d", &size, &flags, &ttl)
		if err != nil || flags != int64(it.flags) || (ttl > 0) != (it.ttl > 0) || strings.Contains(head, " X") != it.stale {
			t.Fatalf("%q is answered with %q (%v)", it.key, head, err)
		}
		c.Expect("", string(it.value)+"\r\n")
	}
	c.Expect("get deleted\r\n", "END\r\n")
}

// loaded returns a client once the server has loaded any save.
func loaded(t *testing.T, node *harness.Node, reason string) *harness.Client {
	t.Helper()
	c := node.Dial()
	harness.Eventually(t, "the load is over", func() bool {
		pending, loads := c.Stats("")["load_pending"]
		return !loads || pending == "0"
	})
	if got := c.Stats("")["start_reason"]; got != reason {
		t.Fatalf("the reason of the start is %q, want %q", got, reason)
	}
	return c
}

func stop(t *testing.T, server *harness.Process) {
	t.Helper()
	if server.Stop(syscall.SIGTERM) != 0 {
		t.Fatal(server.Output())
	}
}

func reboot(t *testing.T, node *harness.Node) {
	must(t, errors.Join(os.Remove(node.File), os.RemoveAll(node.File+".persist")))
}

func warmctl(t *testing.T, args ...string) {
	t.Helper()
	if p := harness.Spawn(t, exec.Command(harness.Program(t, "warmctl"), args...)); p.Wait() != 0 {
		t.Fatalf("warmctl %v:\n%s", args, p.Output())
	}
}

func (a archive) newNode(t *testing.T) *harness.Node {
	node := harness.NewNode(t)
	node.Args = strings.Fields(strings.ReplaceAll(a.flags, "DIR", filepath.Dir(node.File)))
	return node
}

// unpack restores an archive as if it had been written in a new node's folder, on this boot.
func (a archive) unpack(t *testing.T, folder string) *harness.Node {
	node := a.newNode(t)
	dir := filepath.Dir(node.File)
	for files := tar.NewReader(bytes.NewReader(decompress(t, filepath.Join(folder, a.name+".tar.zst")))); ; {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return node
		}
		must(t, err)
		path, contents := filepath.Join(dir, header.Name), make([]byte, header.Size)
		_, err = io.ReadFull(files, contents)
		must(t, err)
		switch {
		case header.Typeflag == tar.TypeDir:
			must(t, os.Mkdir(path, 0o700))
			continue
		case path == node.File:
			moveFlashNote(contents, dir)
			writeAsOfThisBoot(t, path, contents)
			continue
		case path == node.File+".persist":
			moveLink(contents, dir)
		case header.Name == "saved/manifest":
			moveNotes(contents[:4096], dir)
			moveNotes(contents[4096:], dir)
		}
		must(t, os.WriteFile(path, contents, 0o600))
	}
}

// moveLink has a link name the same folder or flash file in another directory.
func moveLink(link []byte, dir string) {
	path := link[64:8192] // in docs/contributing/formats.md
	name := filepath.Base(string(bytes.TrimRight(path, "\x00")))
	clear(path)
	copy(path, filepath.Join(dir, name))
}

// Positions in a block, from docs/contributing/formats.md.
const blockLength, blockKind, blockPayload = 4, 8, 9

// moveFlashNote has a cache file name its flash file, if it has one, in another directory.
func moveFlashNote(image []byte, dir string) {
	block, path := image[1024:2048], filepath.Join(dir, "flash")
	if block[blockKind] != 0 {
		seal(append(binary.LittleEndian.AppendUint16(block[:blockPayload+8], uint16(len(path))), path...), make([]byte, 8))
	}
}

// moveNotes has a copy of a manifest name its files, if it does, in another directory.
func moveNotes(page []byte, dir string) {
	block, sequence := page[512:], page[20+blockPayload:][:8]
	if block[blockKind] == 0 {
		return
	}
	notes := string(block[blockPayload:][:binary.LittleEndian.Uint32(block[blockLength:])])
	ownPath, _, _ := strings.Cut(notes, "\x00")
	seal(append(block[:blockPayload], strings.ReplaceAll(notes, filepath.Dir(ownPath), dir)...), sequence)
}

func seal(block, salt []byte) {
	binary.LittleEndian.PutUint32(block[blockLength:], uint32(len(block)-blockPayload))
	binary.LittleEndian.PutUint32(block, crc32.Checksum(slices.Concat(salt, block[blockLength:]), crc32.MakeTable(crc32.Castagnoli)))
}

func writeRelease(t *testing.T, folder string) {
	if os.Mkdir(folder, 0o755) != nil {
		t.Fatalf("%s exists, and the files of a release never change", folder)
	}
	plain := steps{size: "4", deletion: "delete deleted", answer: "DELETED"}
	for _, a := range archives {
		node := a.write(t, folder, plain)
		if a.name == "closed" {
			dumps := t.TempDir()
			warmctl(t, "dump", node.File, "-o", dumps+"/items.dump")
			warmctl(t, "dump", "--json", node.File, "-o", dumps+"/items.jsonl")
			pack(t, dumps, filepath.Join(folder, "dumps.tar.zst"))
		}
	}
	byPrefix, stale := plain, plain
	byPrefix.deletion, byPrefix.answer = "delete_prefix del", "DELETED 1"
	deletedPrefix.write(t, folder, byPrefix)
	// It has several shards, so that one still lacks the period at the kill.
	stale.size, stale.restartFlags = "32", []string{"--max-stale", fmt.Sprint(period)}
	maxStale.write(t, folder, stale)
}

// steps are the parts of writing an archive that its tests need not know.
type steps struct {
	size             string
	restartFlags     []string // of the run that is killed
	deletion, answer string
}

// write stores the items, ends the server, and packs its files. A killed one has started from a save
// or a file that has them, and has then deleted one: so its journal and its link are not empty.
func (a archive) write(t *testing.T, folder string, s steps) *harness.Node {
	node := a.newNode(t)
	server, c := node.Start("-m", s.size), node.Dial()
	for i, it := range append(releasedItems(), item{key: "deleted", value: make([]byte, 5000)}) {
		key, expiry := metaKey(it.key), min(it.ttl, 1)*farFuture
		c.Expect(fmt.Sprintf("ms %s %d b F%d T%d E%d\r\n%s\r\n", key, len(it.value), it.flags, expiry, firstCAS+i, it.value), "HD\r\n")
		if it.stale {
			c.Expect(fmt.Sprintf("md %s b I E%d\r\n", key, firstCAS+i), "HD\r\n")
		}
	}
	if strings.Contains(a.flags, withFlash) {
		harness.Eventually(t, "the long values are on flash", func() bool { return c.Stat("extstore_objects_used") >= 4 })
	}
	end := syscall.SIGTERM
	if a.killed {
		stop(t, server)
		server, c, end = node.Start(s.restartFlags...), node.Dial(), syscall.SIGKILL
	}
	c.Expect(s.deletion+"\r\n", s.answer+"\r\n")
	server.Stop(end)
	must(t, os.RemoveAll(node.File+".sock"))
	pack(t, filepath.Dir(node.File), filepath.Join(folder, a.name+".tar.zst"))
	return node
}

func pack(t *testing.T, dir, target string) {
	var plain bytes.Buffer
	files := tar.NewWriter(&plain)
	must(t, errors.Join(files.AddFS(os.DirFS(dir)), files.Close()))
	compress(t, target, plain.Bytes())
}

func compress(t *testing.T, target string, plain []byte) {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	must(t, err)
	must(t, os.WriteFile(target, encoder.EncodeAll(plain, nil), 0o644))
}

func decompress(t *testing.T, source string) []byte {
	packed, err := os.ReadFile(source)
	must(t, err)
	decoder, err := zstd.NewReader(nil)
	must(t, err)
	defer decoder.Close()
	plain, err := decoder.DecodeAll(packed, nil)
	must(t, err)
	return plain
}
