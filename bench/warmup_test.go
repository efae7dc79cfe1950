package main

import (
	"testing"
	"time"
)

func TestTheFirstSecondIncludesTheTimeToStart(t *testing.T) {
	var served timeline
	for since := 300 * time.Millisecond; since < 2*time.Second; since += time.Millisecond {
		served.add(since, 1)
	}
	if first, next := served.second(0), served.second(bucketsPerSecond); first != 700 || next != 1000 {
		t.Errorf("got %v keys, then %v", first, next)
	}
}
