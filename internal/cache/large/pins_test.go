package large_test

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

const mb = enginetest.MB

type reader struct {
	engine *enginetest.Engine
	wakes  int
}

func (r *reader) Wake() { r.wakes++ }

func (r *reader) try(key string) (pin large.Pin) {
	r.engine.With(key, func(s *shard.Shard, it slabs.Item) { pin = r.engine.Pins.Try(s, it, r) })
	return pin
}

// withThree returns an engine with three values, of which two can be pinned together.
func withThree(t *testing.T) (*enginetest.Engine, *reader) {
	e := enginetest.New(t, 2*mb)
	e.Load("key", 3, 500_000)
	return e, &reader{engine: e}
}

func TestReaderOverTheLimitWaitsForARelease(t *testing.T) {
	e, r := withThree(t)
	first, second, again := r.try("key0"), r.try("key1"), r.try("key1")
	if !again.Held() || r.try("key2").Held() || e.Pins.Bytes() != 1_000_000 || !e.Pins.UnderPressure() {
		t.Fatalf("%d bytes are pinned; a second reader of one value got it: %t", e.Pins.Bytes(), again.Held())
	}
	e.Pins.Release(again)
	early := r.wakes
	e.Pins.Release(second)
	third := r.try("key2")
	if early != 0 || r.wakes != 1 || !third.Held() {
		t.Fatalf("it was woken %d times too early, and %d in all", early, r.wakes)
	}
	e.Pins.Release(first)
	e.Pins.Release(third)
}

func TestReleaseJustBeforeAReaderQueuesIsNotMissed(t *testing.T) {
	e, r := withThree(t)
	first := e.Pin("key0")
	defer e.Pins.Release(first)
	var upload large.Upload
	upload.Begin(e.Pins, e.Room, room.Request{}, 300_000)
	upload.Fill(make([]byte, upload.Missing()))
	resume, got := e.Pins.HoldQueue(), make(chan large.Pin, 1)
	go func() { got <- r.try("key1") }()
	enginetest.AwaitCall(t, got, "(*Pins).allowsOrQueues")
	upload.Discard() // Nobody is waiting yet, so it wakes nobody.
	resume()
	pin := <-got
	if !pin.Held() {
		t.Fatal("the reader waits for a release that has come already")
	}
	e.Pins.Release(pin)
}

func TestBarredReaderWaitsForTheEndOfTheShrink(t *testing.T) {
	e, r := withThree(t)
	e.Pins.BeginShrink()
	e.Pins.Bar(e.File.Pages() / 2)
	below := r.try("key0")
	if !below.Held() || r.try("key2").Held() {
		t.Fatal("only the value past the bar should wait")
	}
	e.Pins.EndShrink()
	if r.wakes != 1 {
		t.Error("the reader was not woken")
	}
	e.Pins.Release(below)
}

func TestUploadsCountAgainstTheLimitAndGiveAllBack(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	var first, second large.Upload
	for _, u := range []*large.Upload{&first, &second} {
		u.Begin(e.Pins, e.Room, room.Request{}, 700_000)
		defer u.Discard()
	}
	if e.Pins.Bytes() != 0 || !first.Fill(make([]byte, first.Missing())) || second.Fill(make([]byte, second.Missing())) {
		t.Errorf("they hold %d and %d bytes", first.Held(), second.Held())
	}
}
