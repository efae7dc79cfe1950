package metrics

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/warmcached/warmcached/internal/server"
)

type loadingSource string

func (pending loadingSource) Stats(string) ([]server.Stat, bool) {
	return []server.Stat{{Name: "accepting_conns", Value: "1"}, {Name: "load_pending", Value: string(pending)}}, true
}

func TestReadinessWaitsForTheLoad(t *testing.T) {
	for pending, want := range map[loadingSource]int{"7": http.StatusServiceUnavailable, "0": http.StatusOK} {
		answer := httptest.NewRecorder()
		Handler(pending).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/readyz", nil))
		if answer.Code != want {
			t.Errorf("with %s items pending, /readyz gave %d", pending, answer.Code)
		}
	}
}
