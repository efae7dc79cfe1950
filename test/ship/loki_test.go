//go:build clients

package ship

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/warmcached/warmcached/test/harness"
)

const lokiValuesFile = top + "/packaging/kubernetes/loki-values.yaml"

// lokiValues has the chart's values that the file may set.
type lokiValues struct {
	Memcached struct {
		Image struct{ Registry, Repository, Tag string }
	}
	Chunks  lokiCache `yaml:"chunksCache"`
	Results lokiCache `yaml:"resultsCache"`
}

type lokiCache struct {
	Megabytes   int `yaml:"allocatedMemory"`
	Persistence struct {
		Enabled bool
		Size    string `yaml:"storageSize"`
	}
	GraceSeconds int               `yaml:"terminationGracePeriodSeconds"`
	ExtraArgs    map[string]string `yaml:"extraArgs"`
	Annotations  map[string]string `yaml:"podAnnotations"`
}

func readLokiValues(t *testing.T) lokiValues {
	values := lokiValues{Results: lokiCache{Megabytes: 1024, GraceSeconds: 60}} // The chart's defaults.
	decoder := yaml.NewDecoder(strings.NewReader(read(t, lokiValuesFile)))
	decoder.KnownFields(true)
	check(t, decoder.Decode(&values))
	return values
}

// args returns the arguments that the chart makes of a cache's values.
// TestLokisChartRendersTheValues compares them with the chart's own.
func (c lokiCache) args(t *testing.T, mountPath string) []string {
	extended := "--extended=modern,track_sizes"
	if c.Persistence.Enabled {
		gigabytes, err := strconv.Atoi(strings.TrimRight(c.Persistence.Size, "Gi"))
		check(t, err)
		extended += fmt.Sprintf(",ext_path=%s/file:%dG,ext_wbuf_size=16", mountPath, gigabytes*9/10)
	}
	args := []string{fmt.Sprint("-m ", c.Megabytes), extended, "-I 5m", "-c 16384", "-v", "-u 11211"}
	for _, name := range slices.Sorted(maps.Keys(c.ExtraArgs)) {
		args = append(args, strings.TrimSpace("-"+name+" "+c.ExtraArgs[name]))
	}
	return args
}

func TestLokiValuesStartTheServer(t *testing.T) {
	t.Parallel()
	values := readLokiValues(t)
	if scraped := "*:" + values.Chunks.Annotations["prometheus.io/port"]; values.Chunks.ExtraArgs["-metrics"] != scraped {
		t.Errorf("Prometheus is told to scrape %s, but the arguments are %v", scraped, values.Chunks.ExtraArgs)
	}
	// Only the sizes and the addresses differ from a pod's.
	metrics := fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	values.Chunks.Megabytes, values.Results.Megabytes, values.Chunks.Persistence.Size = 32, 32, "2G"
	values.Chunks.ExtraArgs["-metrics"] = metrics

	sharedDir := func() string { // Root becomes the user of -u.
		dir, err := os.MkdirTemp("", "loki-")
		check(t, err)
		t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
		check(t, os.Chmod(dir, 0o777))
		return dir
	}
	node, claim := harness.NewNode(t), sharedDir()
	startPod := func(args ...string) *harness.Process {
		own := sharedDir() // It goes with the pod.
		if !slices.Contains(args, "--ephemeral") {
			args = append(args, "-e", own+"/cache")
		}
		cmd := exec.Command(harness.Program(t, "warmcached"), append(args, "-p", strconv.Itoa(node.Port))...)
		cmd.Env = []string{"WARMCACHED_PERSIST=" + own + "/saved", "STATE_DIRECTORY=" + own + "/state"} // As in the image.
		server := harness.Spawn(t, cmd)
		server.WaitFor("listening")
		return server
	}

	server, chunk := startPod(values.Chunks.args(t, claim)...), strings.Repeat("chunk", 300_000)
	store(node.Dial(), "chunk", chunk)
	server.Stop(syscall.SIGTERM)
	server = startPod(values.Chunks.args(t, claim)...)
	harness.Eventually(t, "the new pod is ready", func() bool {
		response, err := http.Get("http://" + metrics + "/readyz")
		check(t, err)
		return response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	expectStart(t, node.Dial(), "saved")
	expectValue(node.Dial(), "chunk", chunk)
	server.Stop(syscall.SIGKILL)

	server = startPod(values.Results.args(t, "")...)
	store(node.Dial(), "result", "value")
	if status := server.Stop(syscall.SIGTERM); status != 0 || strings.Contains(server.Output(), "msg=saved") {
		t.Errorf("the results cache ended with %d, and must not save:\n%s", status, server.Output())
	}
}

func TestLokisChartRendersTheValues(t *testing.T) {
	chart := os.Getenv("LOKI_CHART")
	if chart == "" {
		t.Skip("this needs helm, and the path of Loki's chart in LOKI_CHART")
	}
	values := readLokiValues(t)
	image := values.Memcached.Image
	wanted := map[string]lokiCache{"loki-chunks-cache": values.Chunks, "loki-results-cache": values.Results}
	rendered, err := exec.Command("helm", "template", "loki", chart, "--values", lokiValuesFile, "--kube-version", "1.33.0",
		"--set", "loki.useTestSchema=true,loki.storage.bucketNames.chunks=c,loki.storage.bucketNames.ruler=r").Output()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		t.Fatalf("helm: %s", failure.Stderr)
	}
	check(t, err)
	for decoder := yaml.NewDecoder(strings.NewReader(string(rendered))); ; {
		var object struct {
			Kind     string
			Metadata struct{ Name string }
			Spec     struct {
				Template struct {
					Metadata struct{ Annotations map[string]string }
					Spec     struct {
						GraceSeconds int `yaml:"terminationGracePeriodSeconds"`
						Containers   []struct {
							Image string
							Args  []string
						}
					}
				}
			}
		}
		err := decoder.Decode(&object)
		if errors.Is(err, io.EOF) {
			break
		}
		check(t, err)
		cache, ours := wanted[object.Metadata.Name]
		if !ours || object.Kind != "StatefulSet" {
			continue
		}
		delete(wanted, object.Metadata.Name)
		pod := object.Spec.Template
		server := pod.Spec.Containers[0]
		if !slices.Equal(server.Args, cache.args(t, "/data")) || server.Image != image.Registry+"/"+image.Repository+":"+image.Tag ||
			pod.Spec.GraceSeconds != cache.GraceSeconds || !maps.Equal(pod.Metadata.Annotations, cache.Annotations) {
			t.Errorf("%s: the chart made %+v of %+v", object.Metadata.Name, pod, cache)
		}
	}
	if len(wanted) > 0 {
		t.Errorf("the chart made no StatefulSet for %v", wanted)
	}
}
