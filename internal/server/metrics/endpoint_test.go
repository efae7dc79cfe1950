package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/server/stat"
)

type source struct {
	accepting, loading bool
	general            stat.List
}

func (s *source) Health() (accepting, loading bool) { return s.accepting, s.loading }

func (s *source) Stats(group stat.Group) ([]stat.Stat, bool) {
	if group != stat.General {
		return nil, true
	}
	return s.general.Stats, true
}

func get(s *source, path string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	Handler(s).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
	return answer
}

func TestReadinessWaitsForTheLoadAndTheListeners(t *testing.T) {
	for s, want := range map[*source]int{
		{accepting: true, loading: true}: http.StatusServiceUnavailable,
		{}:                               http.StatusServiceUnavailable,
		{accepting: true}:                http.StatusOK,
	} {
		if got := get(s, "/readyz").Code; got != want {
			t.Errorf("for %+v, /readyz gave %d", s, got)
		}
	}
}

func TestOnlyStatsWithAMetricAreScraped(t *testing.T) {
	s := new(source)
	l := &s.general
	l.Int("unlisted", 1)
	l.Seconds("took", 1500*time.Millisecond+499).Gauge("took_seconds", "Time.")
	l.ForClass("items:", 7, func() {
		l.Uint("get_hits", 3).Command("get", "hit")
		l.YesNo("on", true).Gauge("on", "On.")
	})
	l.MetricOnly(2).Command("set", "hit")
	page := get(s, "/metrics").Body.String()
	for _, want := range []string{
		"\ntook_seconds 1.5\n", `memcached_slab_commands_total{command="get",slab="7",status="hit"} 3`,
		`on{slab="7"} 1`, `memcached_commands_total{command="set",status="hit"} 2`,
	} {
		if !strings.Contains(page, want) {
			t.Errorf("%q is missing", want)
		}
	}
	if strings.Contains(page, "unlisted") || strings.Contains(page, "# TYPE  ") {
		t.Error("a stat with no metric is shown")
	}
}
