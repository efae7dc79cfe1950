// Package embed tests the library as a program in another module uses it.
package embed

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func output(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", name, args, err, out)
	}
	return string(out)
}

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// buildProgram builds a main.go in a module outside the checkout, and returns its folder.
func buildProgram(t *testing.T, source string) string {
	const module = "github.com/warmcached/warmcached"
	dir := t.TempDir()
	root, err := filepath.Abs("../..")
	must(t, err)
	for name, text := range map[string]string{"main.go": source, "go.sum": readFile(t, "../../go.sum")} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	manifest := fmt.Sprintf("module example.com/program\nrequire %s v0.0.0\nreplace %[1]s => %q\n", module, root)
	must(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte(manifest), 0o600))
	output(t, dir, "go", "build", "-mod=mod", "-trimpath", "-ldflags=-s -w", "-buildvcs=false", "-o", "program")
	return dir
}

// writeUntilKilled returns how many writes the program had finished, which is at least so many.
func writeUntilKilled(t *testing.T, program, file string, least int) (finished int) {
	cmd := exec.Command(program, file)
	pipe, err := cmd.StdoutPipe()
	must(t, err)
	cmd.Stderr = cmd.Stdout
	must(t, cmd.Start())
	defer cmd.Wait()         //nolint:errcheck // It is killed.
	defer cmd.Process.Kill() //nolint:errcheck // It may be gone.
	for lines := bufio.NewScanner(pipe); lines.Scan(); finished++ {
		if lines.Text() != strconv.Itoa(finished) {
			t.Fatalf("the program printed %q", lines.Text())
		}
		if finished == least {
			must(t, cmd.Process.Kill())
		}
	}
	if finished < least {
		t.Fatalf("the program ended after %d writes", finished)
	}
	return finished
}

func TestProgramInAnotherModule(t *testing.T) {
	dir, node := buildProgram(t, readFile(t, "testdata/program.go")), harness.NewNode(t)
	program := filepath.Join(dir, "program")
	writes := writeUntilKilled(t, program, node.File, 5000)
	if got, want := output(t, dir, program, node.File, strconv.Itoa(writes)), fmt.Sprintln("killed", writes); got != want {
		t.Errorf("after a kill it found %q, want %q", got, want)
	}

	output(t, dir, harness.Program(t, "warmctl"), "check", node.File)
	node.Start()
	node.Dial().Expect("get key1\r\n", "VALUE key1 0 8\r\nkey1key1\r\nEND\r\n")

	for _, imported := range strings.Fields(output(t, dir, "go", "list", "-mod=mod", "-deps")) {
		for _, unwanted := range []string{"kong", "prometheus", "os/signal", "net/http"} {
			if strings.Contains(imported, unwanted) {
				t.Errorf("the library imports %s", imported)
			}
		}
	}
}

func TestProgramInTheDocs(t *testing.T) {
	source := harness.CodeBlocks(t, readFile(t, "../../docs/library.md"), "go")[0]
	dir := buildProgram(t, strings.ReplaceAll(source, "/dev/shm/app.cache", harness.NewNode(t).File))
	for _, want := range []string{"loading\nAbout us\n", "About us\n"} {
		if got := output(t, dir, "./program"); got != want {
			t.Errorf("it printed %q, want %q", got, want)
		}
	}
}
