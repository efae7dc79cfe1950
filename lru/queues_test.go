package lru

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/slabs"
)

// queued returns queues with an item for each letter, oldest first.
func queued(t *testing.T, p Policy, letters string) (*Queues, map[rune]slabs.Item) {
	qs, items := NewQueues(filetest.Arena()), map[rune]slabs.Item{}
	t.Cleanup(func() { _ = qs.arena.File().Close() })
	for _, letter := range letters {
		items[letter] = filetest.Build(qs.arena, string(letter), nil)
		items[letter].SetState(slabs.ItemLinked|p.Admit(false), 100)
		qs.Push(items[letter])
	}
	return qs, items
}

func expectOrder(t *testing.T, qs *Queues, want string) {
	t.Helper()
	got := ""
	for _, it := range ColdestFirst(qs) {
		got += string(it.Key())
	}
	if got != want || qs.arena.Faulty() {
		t.Errorf("order %q, want %q; faulty: %t", got, want, qs.arena.Faulty())
	}
}

func TestFlatBumpsOnceASecond(t *testing.T) {
	qs, items := queued(t, Flat, "abcd")
	for _, letter := range "bab" {
		qs.Hit(Flat, items[letter], 101)
	}
	expectOrder(t, qs, "cdba")
	qs.Hit(Flat, items['b'], 102)
	expectOrder(t, qs, "cdab")
}

func TestHitsRelinkNothingAndBuyRounds(t *testing.T) {
	qs, items := queued(t, S3FIFO, "abc")
	a := items['a']
	qs.Hit(S3FIFO, a, 100)
	expectOrder(t, qs, "abc")
	if qs.Spare(S3FIFO, items['b']) || !qs.Spare(S3FIFO, a) || QueueOf(a.Flags()) != Main {
		t.Fatal("it is not the read item that is promoted")
	}
	expectOrder(t, qs, "bca")
	for range 10 {
		qs.Hit(S3FIFO, a, 100)
	}
	rounds := 0
	for qs.Spare(S3FIFO, a) {
		rounds++
	}
	if rounds != slabs.MaxHits {
		t.Errorf("ten hits bought %d rounds", rounds)
	}
}

func TestSkipAndRemoveKeepTheBooks(t *testing.T) {
	qs, items := queued(t, S3FIFO, "abcd")
	qs.Skip(items['a'])
	qs.Remove(items['c'])
	expectOrder(t, qs, "bda")
	class, size := items['a'].Class(), int64(items['a'].Size())
	if small, main := qs.Queue(class, Small).Size(), qs.Queue(class, Main).Size(); small != 2*size || main != size {
		t.Errorf("the queues hold %d and %d bytes, in items of %d", small, main, size)
	}
}

func TestDonorIsTheClassWithoutTraffic(t *testing.T) {
	qs, _ := queued(t, Flat, "")
	push := func(size int) (it slabs.Item) {
		it = filetest.Build(qs.arena, "key", make([]byte, size))
		it.SetFlags(slabs.ItemLinked | slabs.ItemMain)
		qs.Push(it)
		return it
	}
	var idle, busy slabs.Item
	for range 200 {
		idle, busy = push(1000), push(2000)
	}
	for range 1000 {
		qs.Pop(busy)
		qs.Push(busy)
	}
	if donor := qs.Donor(Flat); donor != idle.Class() || !qs.Starved(Flat, busy.Class(), 50_000) {
		t.Errorf("class %d is the donor, want %d", donor, idle.Class())
	}
}
