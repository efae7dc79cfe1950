package test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/warmcached/warmcached/test/harness"
)

// register is one key. A command with no outcome was cut off by a kill.
var register = porcupine.NondeterministicModel{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := make(map[string][]porcupine.Operation)
		for _, op := range history {
			key := op.Input.(command).key
			byKey[key] = append(byKey[key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() []any { return []any{""} },
	Step: func(state, input, output any) []any {
		after, want := input.(command).apply(state.(string))
		switch output {
		case nil:
			return []any{state, after}
		case want:
			return []any{after}
		}
		return nil
	},
	Equal: func(a, b any) bool { return a == b },
}

// history records commands by a logical clock.
type history struct {
	clock atomic.Int64

	mu               sync.Mutex
	answered, cutOff []porcupine.Operation
}

func contendedCommand(random *rand.Rand) command {
	c := command{verb: verb(random.IntN(int(remove) + 1)), key: fmt.Sprint("text", random.IntN(2))}
	if c.verb == increment || c.verb != extend && random.IntN(3) == 0 {
		c.key = "number"
	}
	if c.verb == set || c.verb == extend {
		c.value = fmt.Sprint(random.IntN(1e9))
	}
	if c.verb == set && c.key != "number" && random.IntN(16) == 0 {
		c.value = pattern(c.value, 70_000)
	}
	return c
}

// record runs commands until the connection breaks.
func (h *history) record(conn *wire, random *rand.Rand) error {
	return h.recordFrom(contendedCommand, conn, random)
}

func (h *history) recordFrom(next func(*rand.Rand) command, conn *wire, random *rand.Rand) error {
	defer conn.Close()
	for {
		c := next(random)
		op := porcupine.Operation{Input: c, Call: h.clock.Add(1)}
		got, err := conn.run(c)
		op.Return = h.clock.Add(1)
		h.mu.Lock()
		if err != nil {
			defer h.mu.Unlock()
			h.cutOff = append(h.cutOff, op)
			return err
		}
		op.Output = got
		h.answered = append(h.answered, op)
		h.mu.Unlock()
	}
}

func TestHistoriesAreLinearizableAcrossKills(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-t", "4")
	var h history
	for round := range linearKills {
		server := node.Start()
		var clients sync.WaitGroup
		for id := range 5 {
			conn, err := connect(node.Addr(), id)
			must(t, err)
			clients.Go(func() {
				if err := h.record(conn, rand.New(rand.NewPCG(uint64(round), uint64(id)))); errors.Is(err, errWrong) {
					t.Error(err)
				}
			})
		}
		goal := h.clock.Load() + 2000
		harness.Eventually(t, "the clients have run", func() bool { return h.clock.Load() > goal })
		server.Stop(syscall.SIGKILL)
		clients.Wait()
		for _, op := range h.cutOff { // What has not happened by now never may.
			op.Return = h.clock.Add(1)
			h.answered = append(h.answered, op)
		}
		h.cutOff = nil
	}
	if !porcupine.CheckOperations(register.ToModel(), h.answered) {
		t.Error("the history is not linearizable")
	}
	validate(t, node.File)
	t.Logf("%d commands across %d kills", len(h.answered), linearKills)
}
