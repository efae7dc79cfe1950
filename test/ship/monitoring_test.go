//go:build clients

package ship

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

const alertRules = top + "/packaging/monitoring/alerts.yml"

// prometheusProgram returns the path at which test/clients/install.sh has unpacked a program.
func prometheusProgram(name string) string {
	cacheHome := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(os.Getenv("HOME"), ".cache"))
	return filepath.Join(cacheHome, "warmcached-clients/prometheus/usr/bin", name)
}

func TestEachAlertFiresAndClears(t *testing.T) {
	t.Parallel()
	const cases = "testdata/alerts_test.yml"
	run(t, ".", prometheusProgram("promtool"), "check", "rules", alertRules)
	run(t, ".", prometheusProgram("promtool"), "test", "rules", cases)
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, alertRules), -1) {
		if !strings.Contains(read(t, cases), `alertname="`+alert[1]+`"`) {
			t.Errorf("%s has no case for %s", cases, alert[1])
		}
	}
}

// prometheus is a running Prometheus with the shipped rules, and one target in the job "cache".
type prometheus struct {
	t    *testing.T
	addr string
}

func startPrometheus(t *testing.T, target string) prometheus {
	dir, addr := t.TempDir(), fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	rules, err := filepath.Abs(alertRules)
	check(t, err)
	config := fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs: [{job_name: cache, static_configs: [{targets: [%q]}]}]
`, rules, target)
	check(t, os.WriteFile(filepath.Join(dir, "config.yml"), []byte(config), 0o600))
	cmd := exec.Command(prometheusProgram("prometheus"), "--config.file=config.yml", "--storage.tsdb.path=data", "--web.listen-address="+addr)
	cmd.Dir = dir
	harness.Spawn(t, cmd).WaitFor("Server is ready to receive web requests")
	return prometheus{t, addr}
}

// hasData reports whether a query has a result now, and every value in it is a number.
func (p prometheus) hasData(query string) bool {
	p.t.Helper()
	response, err := http.PostForm("http://"+p.addr+"/api/v1/query", url.Values{"query": {query}})
	check(p.t, err)
	defer response.Body.Close()
	var answer struct {
		Error string
		Data  struct {
			Result []struct{ Value [2]json.RawMessage }
		}
	}
	check(p.t, json.NewDecoder(response.Body).Decode(&answer))
	if answer.Error != "" {
		p.t.Fatalf("%s: %s", query, answer.Error)
	}
	for _, sample := range answer.Data.Result {
		if value := string(sample.Value[1]); strings.Contains(value, "NaN") || strings.Contains(value, "Inf") {
			return false
		}
	}
	return len(answer.Data.Result) > 0
}

// dashboardQueries returns the queries of the variables and the panels, as Grafana would send them.
func dashboardQueries(t *testing.T, instance string) (queries []string) {
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
		}
	}
	check(t, json.Unmarshal([]byte(read(t, top, "packaging/monitoring/dashboard.json")), &dashboard))
	fill := strings.NewReplacer("$job", "cache", "$instance", instance, "$__rate_interval", "1m").Replace
	labelValues := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, fill(labelValues.ReplaceAllString(variable.Query, `count by ($2) ($1) and on ($2) {$2!=""}`)))
		}
	}
	for _, panel := range dashboard.Panels {
		if panel.Type != "row" && len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries = append(queries, fill(target.Expr))
		}
	}
	return queries
}

func TestPrometheusHasDataForTheDashboardAndTheAlerts(t *testing.T) {
	t.Parallel()
	dir, metrics := harness.Dir(t), fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	p := startPrometheus(t, metrics)

	// A copy of a file that was open starts cold.
	node := harness.NewNode(t, "-m", "8")
	node.Start().Stop(syscall.SIGKILL)
	run(t, dir, "cp", node.File, "copy")
	node.Start("-e", dir+"/copy", "--metrics", metrics, "--persist", dir+"/saved", "--checkpoint", "1s", "-o", "ext_path="+dir+"/flash:16M")
	c := node.Dial()
	store(c, "key", "value")
	harness.Eventually(t, "Prometheus has seen gets in two scrapes", func() bool {
		expectValue(c, "key", "value")
		return p.hasData(`rate(memcached_commands_total{command="get", status="hit"}[1m]) > 0`)
	})

	for _, query := range dashboardQueries(t, metrics) {
		if !p.hasData(query) {
			t.Errorf("no data for %s", query)
		}
	}
	// promtool's series are made up, so it cannot notice a wrong name.
	for _, selector := range regexp.MustCompile(`\b(warm|mem)cached_\w+_\w+(\{.*?\})?`).FindAllString(read(t, alertRules), -1) {
		if !p.hasData(selector) {
			t.Errorf("an alert uses %s, which the server does not have", selector)
		}
	}
	harness.Eventually(t, "the cold start's alert fires", func() bool {
		return p.hasData(`ALERTS{alertname="WarmcachedColdStart", alertstate="firing", reason="copied_open"}`)
	})
	if others := `ALERTS{alertname!="WarmcachedColdStart"}`; p.hasData(others) {
		t.Error("a healthy server has other alerts")
	}
}
