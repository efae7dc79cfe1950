package test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

const keysPerWriter = 16

// writer is the only client of its keys, so it knows what each must hold.
type writer struct {
	id       int
	random   *rand.Rand
	known    map[string]string
	doubt    *command // sent and never answered
	mayEvict bool
	answered atomic.Int64
}

func (w *writer) key(i int) string { return fmt.Sprintf("w%d-%d", w.id, i) }

func (w *writer) next() command {
	i := w.random.IntN(keysPerWriter)
	c := command{verb: []verb{get, set, set, extend, extend, remove}[w.random.IntN(6)], key: w.key(i)}
	switch counter := i%4 == 0; {
	case counter && c.verb == extend:
		c.verb = increment
	case counter && c.verb == set:
		c.value = strconv.Itoa(w.random.IntN(1e9))
	case c.verb == set && w.random.IntN(8) == 0:
		c.value = pattern(fmt.Sprint(w.random.Uint64()), 1+w.random.IntN(300_000))
	case c.verb == set || c.verb == extend:
		c.value = pattern(fmt.Sprint(w.random.Uint64()), 1+w.random.IntN(2000))
	}
	return c
}

// do runs a command, and holds its answer against the model.
func (w *writer) do(conn *wire, c command) error {
	got, err := conn.run(c)
	if err != nil {
		if c.verb != get {
			w.doubt = &c
		}
		return err
	}
	possible := []string{w.known[c.key]}
	if w.doubt != nil && w.doubt.key == c.key {
		done, _ := w.doubt.apply(possible[0])
		possible, w.doubt = append(possible, done), nil
	}
	if w.mayEvict {
		possible = append(possible, "")
	}
	for _, before := range possible {
		if after, want := c.apply(before); got == want {
			w.known[c.key] = after
			w.answered.Add(1)
			return nil
		}
	}
	return fmt.Errorf("%w: verb %d on %s gave %v, %d bytes %.60q; it held %.60q", errWrong, c.verb, c.key, got.ok, len(got.value), got.value, possible)
}

// audit reads every key, which settles any doubt.
func (w *writer) audit(conn *wire) (err error) {
	for i := 0; i < keysPerWriter && err == nil; i++ {
		err = w.do(conn, command{verb: get, key: w.key(i)})
	}
	return err
}

// load is writers in all three protocols, each on a connection of its own.
type load struct {
	t       testing.TB
	node    *harness.Node
	writers []*writer
	pause   time.Duration // between a writer's commands

	running  sync.WaitGroup
	stopping atomic.Bool
	doomed   atomic.Bool // connections are expected to break
}

func newLoad(t testing.TB, node *harness.Node, writers int) *load {
	l := &load{t: t, node: node}
	for id := range writers {
		l.writers = append(l.writers, &writer{id: id, random: rand.New(rand.NewPCG(1, uint64(id))), known: make(map[string]string)})
	}
	return l
}

func (l *load) allowEvictions() *load {
	for _, w := range l.writers {
		w.mayEvict = true
	}
	return l
}

// start returns once every writer has found its keys as it left them.
func (l *load) start() *load {
	l.t.Helper()
	l.stopping.Store(false)
	l.doomed.Store(false)
	l.t.Cleanup(func() { l.breakWith(func() {}) }) // No writer may outlast a test that fails.
	conns := make([]*wire, len(l.writers))
	for i, w := range l.writers {
		var err error
		conns[i], err = connect(l.node.Addr(), i)
		must(l.t, err)
		must(l.t, w.audit(conns[i]))
	}
	for i, w := range l.writers {
		l.running.Go(func() { l.write(w, conns[i]) })
	}
	return l
}

func (l *load) write(w *writer, conn *wire) {
	defer conn.Close()
	var err error
	for ; err == nil && !l.stopping.Load(); time.Sleep(l.pause) {
		err = w.do(conn, w.next())
	}
	if err == nil {
		err = w.audit(conn)
	}
	if errors.Is(err, errWrong) || err != nil && !l.doomed.Load() {
		l.t.Errorf("writer %d: %v", w.id, err)
	}
}

// advance waits until every writer has had n more answers.
func (l *load) advance(n int64) {
	l.t.Helper()
	for _, w := range l.writers {
		goal := w.answered.Load() + n
		harness.Eventually(l.t, "the writers go on", func() bool { return w.answered.Load() >= goal || l.t.Failed() })
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// stop has the writers check their keys and leave.
func (l *load) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

// breakWith runs an action that may break the connections, and then stops.
func (l *load) breakWith(action func()) {
	l.doomed.Store(true)
	action()
	l.stop()
}

func (l *load) answered() (n int64) {
	for _, w := range l.writers {
		n += w.answered.Load()
	}
	return n
}
