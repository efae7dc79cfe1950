package tier

import (
	"math/rand/v2"
	"testing"
)

func TestSegmentMapFindsItsValuesAndNoOthers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for values := range 300 {
		m, want := newSegmentMap[victim](values), map[int64]*victim{}
		for len(want) < values {
			v := &victim{number: random.Int64N(2000)}
			want[v.number] = v
			m.put(v.number, v)
		}
		for number := range int64(2000) {
			if m.get(number) != want[number] {
				t.Fatalf("segment %d of %d is wrong", number, values)
			}
		}
	}
}
