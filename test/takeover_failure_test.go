package test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// scene is a takeover under load that is held just before one message is delivered.
type scene struct {
	node           *harness.Node
	old, successor *harness.Process
	load           *load
	resume         func() // delivers it, and the rest
}

// atEachStage runs a test for each message. At the stages in timed, the old server keeps its
// usual limit on a step.
func atEachStage(t *testing.T, timed []int, test func(t *testing.T, stage int, s *scene)) {
	t.Parallel()
	for stage, name := range [stages]string{"offer", "ready", "connections", "received", "lock"} {
		t.Run(name, func(t *testing.T) {
			s := new(scene)
			t.Parallel()
			s.node = harness.NewNode(t)
			if slices.Contains(timed, stage) {
				s.node.Env = []string{harness.TakeoverStepVariable + "="}
			}
			s.old, s.node.Env = s.node.Start(), nil
			someItems.store(s.node.Dial())
			s.load = newLoad(t, s.node, 3)
			s.load.pause = time.Millisecond
			s.load.start().advance(5)
			toOld, toNew, successor := interpose(t, s.node)
			reached, resumed := make(chan struct{}, 1), make(chan struct{})
			s.successor, s.resume = successor, func() { close(resumed) }
			go func() {
				defer close(reached)
				relay(toOld, toNew, func(at int, _ *frame) {
					if at == stage {
						reached <- struct{}{}
						<-resumed
					}
				})
			}()
			if _, ok := <-reached; !ok {
				t.Fatalf("the takeover ended early:\n%s%s", s.old.Output(), successor.Output())
			}
			test(t, stage, s)
			s.load.advance(5)
			s.load.stop()
			someItems.expectAll(t, s.node.Dial())
		})
	}
}

// breakOff is for a failure after which nobody need be serving.
func (s *scene) breakOff(t *testing.T, failure func()) {
	s.load.breakWith(failure)
	s.node.Start("--takeover")
	if kind := s.node.Dial().Stats("")["start_kind"]; kind != "warm" && kind != "recovered" {
		t.Errorf("the next start is %s", kind)
	}
	s.load.start()
}

func TestSuccessorKilledAtEachStage(t *testing.T) {
	atEachStage(t, nil, func(t *testing.T, stage int, s *scene) {
		kill := func() { s.successor.Stop(syscall.SIGKILL); s.resume() }
		if stage >= receivedStage { // The old one lets go of the lock, and must take it anew.
			s.load.breakWith(kill)
			s.old.WaitFor("start=recovered")
			s.load.start()
		} else {
			kill()
		}
		s.load.advance(5)
		takeOver(t, s.node, s.old)
	})
}

func TestSuccessorHangsAtEachStage(t *testing.T) {
	atEachStage(t, []int{readyStage, connectionsStage}, func(t *testing.T, stage int, s *scene) {
		s.successor.Signal(syscall.SIGSTOP)
		var status syscall.WaitStatus
		_, err := syscall.Wait4(s.successor.PID(), &status, syscall.WUNTRACED, nil)
		must(t, err)
		s.resume()
		if stage == readyStage || stage == connectionsStage {
			s.old.WaitFor("this server carries on")
		}
		if stage < receivedStage {
			s.load.advance(5)
		}
		// Exactly one is left, however late the successor wakes.
		s.successor.Signal(syscall.SIGCONT)
		harness.Eventually(t, "one has ended", func() bool { return s.old.Exited() || s.successor.Exited() })
		if (stage == readyStage || stage == connectionsStage) && s.old.Exited() {
			t.Error("the old server gave way after it had carried on")
		}
	})
}

func TestOldServerKilledAtEachStage(t *testing.T) {
	atEachStage(t, nil, func(t *testing.T, stage int, s *scene) {
		kill := func() { s.old.Stop(syscall.SIGKILL); s.resume() }
		if stage == lockStage {
			kill()
			return
		}
		s.breakOff(t, func() { kill(); s.successor.WaitFor("did not hand over") })
	})
}

func TestFailingSuccessorChangesNothing(t *testing.T) {
	t.Parallel()
	node, old := seeded(t)
	load := newLoad(t, node, 3)
	load.pause = time.Millisecond
	load.start()
	expectRefusal(t, node.Command("--takeover", "-m", "lots"), "lots")
	expectRefusal(t, node.Command("--takeover", "-p", "0", "-s", filepath.Join(t.TempDir(), "missing", "socket")), "create its folder")

	toOld, toNew, interrupted := interpose(t, node)
	interrupted.Signal(syscall.SIGINT)
	interrupted.WaitIdle() // It has acted on the signal.
	relay(toOld, toNew, func(int, *frame) {})
	interrupted.WaitFor("stopped before taking over")

	load.advance(5)
	takeOver(t, node, old)
	load.stop()
}

func TestTwoSuccessorsAtOnce(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	load := newLoad(t, node, 3)
	load.pause = time.Millisecond
	load.start()
	for range 5 {
		all := []*harness.Process{server, node.Spawn("--takeover"), node.Spawn("--takeover")}
		var alive []*harness.Process
		harness.Eventually(t, "one is left", func() bool {
			alive = slices.DeleteFunc(slices.Clone(all), (*harness.Process).Exited)
			return len(alive) <= 1
		})
		if len(alive) == 0 || alive[0] == server {
			t.Fatalf("neither has taken over:\n%s%s", all[1].Output(), all[2].Output())
		}
		server = alive[0]
		server.WaitFor("listening")
		load.advance(5)
	}
	load.stop()
	stopCleanly(t, server)
	validate(t, node.File)
}

func TestAnotherUserCannotTakeOver(t *testing.T) {
	t.Parallel()
	needRoot(t)
	node, old := seeded(t)
	stranger := []string{"--takeover", "-u", strconv.Itoa(nobody)}
	must(t, os.Chmod(filepath.Dir(node.File), 0o755))
	expectRefusal(t, node.Command(stranger...), "permission denied")
	must(t, os.Chmod(takeoverSocket(node).Name, 0o666)) // The file modes are not the only guard.
	expectRefusal(t, node.Command(stranger...), fmt.Sprintf("user %d may not", nobody))
	if pid := node.Dial().Stat("pid"); pid != int64(old.PID()) {
		t.Errorf("process %d serves", pid)
	}
}
