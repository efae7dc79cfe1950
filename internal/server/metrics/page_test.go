package metrics

import (
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/server/stat"
)

func TestPageGroupsSamplesAndEscapesLabels(t *testing.T) {
	items := stat.Metric{Name: "items", Kind: stat.Gauge, Help: "Items."}
	p := page{}
	p.add(items, 2, stat.Labels{"slab": "2", "a": "x\"\\\n"})
	p.addOne("bytes_total", stat.Counter, "Bytes.", 1<<40)
	p.add(items, 0.5, stat.Labels{"slab": "1"})
	var got strings.Builder
	p.writeTo(&got)
	const want = `# HELP bytes_total Bytes.
# TYPE bytes_total counter
bytes_total 1.099511627776e+12
# HELP items Items.
# TYPE items gauge
items{a="x\"\\\n",slab="2"} 2
items{slab="1"} 0.5
`
	if got.String() != want {
		t.Errorf("got:\n%s", &got)
	}
}

func TestIPCounter(t *testing.T) {
	const netstat = "TcpExt: A B\nTcpExt: 1 2\nIpExt: InOctets OutOctets\nIpExt: 3 4\nMPTcpExt: C\nMPTcpExt: 5\n"
	if value, ok := ipCounter(netstat, "OutOctets"); !ok || value != 4 {
		t.Errorf("got %v, %t", value, ok)
	}
	if _, ok := ipCounter("", "OutOctets"); ok {
		t.Error("a counter was found in nothing")
	}
}
