//go:build vm

package vm

import (
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// testCheckpoints cuts the power while clients are setting and deleting keys that
// are in a checkpoint. The clients run outside the machine, so their records survive.
func testCheckpoints(t *testing.T, s service) {
	s.configure("--checkpoint 5s")
	s.run("sync; systemctl reload warmcached")
	unchanged := newWriter(t, s.dial(), 0)
	writers := []*writer{newWriter(t, s.dial(), 1), newWriter(t, s.dial(), 2), newWriter(t, s.dial(), 3)}

	var load sync.WaitGroup
	var cut atomic.Bool
	defer load.Wait()
	for _, w := range writers {
		defer w.client.Conn.Close() // Ends the load if the test fails before the cut.
		load.Go(func() {
			err := w.changeUntilError()
			if !cut.Load() {
				t.Errorf("before the power cut: %v", err)
			}
		})
	}
	// The next checkpoint may have begun before the last key was stored, but not the one after it.
	enough := unchanged.client.Stat("checkpoints") + 2
	await(t, "there are more checkpoints", func() bool { return unchanged.client.Stat("checkpoints") >= enough })
	// What is at stake is the changes that are answered after the last checkpoint.
	for _, w := range writers {
		wanted := w.changes.Load() + 5*batchSize
		await(t, "more changes are answered", func() bool { return w.changes.Load() >= wanted })
	}
	cut.Store(true)
	s.m.cutPower()
	load.Wait()

	s.m.boot(t)
	c := s.dialLoaded("checkpoint")
	if back := unchanged.verify(t, c); back != keysPerWriter {
		t.Errorf("%d of %d unchanged keys are back", back, keysPerWriter)
	}
	for _, w := range writers {
		t.Logf("writer %d: %d changes answered, %d of %d keys back", w.id, w.changes.Load(), w.verify(t, c), keysPerWriter)
	}
}

const keysPerWriter, batchSize = 200, 10

// A change sets a key to a value that is never used again, or deletes it.
type change struct {
	key   string
	value string // empty for a delete
}

func (c change) request() string {
	if c.value == "" {
		return "delete " + c.key + "\r\n"
	}
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", c.key, len(c.value), c.value)
}

// A writer is the only client to change its keys, and so knows what each may hold.
type writer struct {
	id       int
	client   *harness.Client
	answered map[string]string // by key, the value of the last change that was answered
	sent     map[string]string // likewise, whether or not it was answered
	changes  atomic.Int64      // that were answered
}

// newWriter stores all of a writer's keys.
func newWriter(t *testing.T, c *harness.Client, id int) *writer {
	w := &writer{id: id, client: c, answered: map[string]string{}, sent: map[string]string{}}
	for first := 0; first < keysPerWriter; first += batchSize {
		var batch []change
		for i := range batchSize {
			batch = append(batch, change{w.key(first + i), "first"})
		}
		check(t, w.apply(batch))
	}
	return w
}

func (w *writer) key(i int) string { return fmt.Sprintf("w%d:%d", w.id, i) }

func (w *writer) changeUntilError() error {
	random := rand.New(rand.NewPCG(uint64(w.id), 0))
	for round := 0; ; round++ {
		var batch []change
		for _, i := range random.Perm(keysPerWriter)[:batchSize] {
			c := change{key: w.key(i)}
			if random.IntN(4) > 0 {
				c.value = fmt.Sprint("round", round)
			}
			batch = append(batch, c)
		}
		if err := w.apply(batch); err != nil {
			return err
		}
	}
}

// apply sends changes to distinct keys, and records each answer as it comes.
func (w *writer) apply(batch []change) error {
	var requests strings.Builder
	for _, c := range batch {
		w.sent[c.key] = c.value
		requests.WriteString(c.request())
	}
	if err := w.client.Conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	if _, err := io.WriteString(w.client.Conn, requests.String()); err != nil {
		return err
	}
	for _, c := range batch {
		answer, err := w.client.Reader.ReadString('\n')
		if err != nil {
			return err
		}
		if answer != "STORED\r\n" && answer != "DELETED\r\n" && answer != "NOT_FOUND\r\n" {
			return fmt.Errorf("%q was answered with %q", c.request(), answer)
		}
		w.answered[c.key] = c.value
		w.changes.Add(1)
	}
	return nil
}

// verify fails for each key with an outdated value, and returns how many have a value at all.
func (w *writer) verify(t *testing.T, c *harness.Client) (back int) {
	request := "get"
	for i := range keysPerWriter {
		request += " " + w.key(i)
	}
	c.Send(request + "\r\n")
	for line := c.Line(); line != "END"; line = c.Line() {
		key, value := strings.Fields(line)[1], c.Line()
		if value == "" || value != w.answered[key] && value != w.sent[key] {
			t.Errorf("%s is %q, but was last answered as %q and last sent as %q", key, value, w.answered[key], w.sent[key])
		}
		back++
	}
	return back
}
