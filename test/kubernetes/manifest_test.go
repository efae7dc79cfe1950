// Package kubernetes checks the manifest against Kubernetes' own types. It is a
// module of its own, so that those stay out of the main go.mod.
package kubernetes

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
	"k8s.io/apimachinery/pkg/util/yaml"
)

// decode refuses unknown, repeated and mistyped fields, as `kubectl apply` does.
func decode(manifest string) (objects []runtime.Object, err error) {
	scheme := runtime.NewScheme()
	if err := errors.Join(core.AddToScheme(scheme), apps.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	decoder := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
	documents := yaml.NewYAMLReader(bufio.NewReader(strings.NewReader(manifest)))
	for {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			return objects, nil
		}
		if err != nil {
			return nil, err
		}
		object, _, err := decoder.Decode(document, nil, nil)
		if err != nil {
			return nil, err
		}
		objects = append(objects, object)
	}
}

func readManifest(t *testing.T) string {
	text, err := os.ReadFile("../../packaging/kubernetes/warmcached.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func load(t *testing.T) (*core.Service, *apps.StatefulSet, core.Container) {
	objects, err := decode(readManifest(t))
	if err != nil || len(objects) != 2 {
		t.Fatalf("got %d objects (%v), want a Service and a StatefulSet", len(objects), err)
	}
	set := objects[1].(*apps.StatefulSet)
	return objects[0].(*core.Service), set, set.Spec.Template.Spec.Containers[0]
}

// flag returns the value of an argument --name=value.
func flag(t *testing.T, server core.Container, name string) string {
	for _, arg := range server.Args {
		if value, found := strings.CutPrefix(arg, name+"="); found {
			return value
		}
	}
	t.Fatalf("the server has no %s", name)
	return ""
}

func TestDecodingIsStrict(t *testing.T) {
	for _, mistake := range []string{"replica: 3", "Replicas: 3", "replicas: three", "replicas: 3\n  replicas: 4"} {
		if _, err := decode(strings.Replace(readManifest(t), "replicas: 3", mistake, 1)); err == nil {
			t.Errorf("%q was accepted", mistake)
		}
	}
}

func TestServiceFindsThePods(t *testing.T) {
	service, set, server := load(t)
	if set.Spec.ServiceName != service.Name {
		t.Errorf("the pods are named under %q, but the service is %q", set.Spec.ServiceName, service.Name)
	}
	for _, selector := range []labels.Set{service.Spec.Selector, set.Spec.Selector.MatchLabels} {
		if len(selector) == 0 || !selector.AsSelector().Matches(labels.Set(set.Spec.Template.Labels)) {
			t.Errorf("the selector %q does not pick the pods", selector)
		}
	}
	for _, port := range service.Spec.Ports {
		if !slices.Contains(server.Ports, core.ContainerPort{Name: port.Name, ContainerPort: port.Port}) {
			t.Errorf("the container lacks the port %s", port.Name)
		}
	}
}

func TestProbesReachEitherAddressFamily(t *testing.T) {
	_, _, server := load(t)
	host, port, err := net.SplitHostPort(flag(t, server, "--metrics"))
	if err != nil || host != "*" {
		t.Fatalf("--metrics has the host %q (%v), but only * covers IPv4 and IPv6", host, err)
	}
	for _, probe := range []*core.Probe{server.StartupProbe, server.LivenessProbe, server.ReadinessProbe} {
		if !slices.ContainsFunc(server.Ports, func(p core.ContainerPort) bool {
			return p.Name == probe.HTTPGet.Port.String() && strconv.Itoa(int(p.ContainerPort)) == port
		}) {
			t.Errorf("the probe of %s does not go to port %s", probe.HTTPGet.Path, port)
		}
	}
}

// volumeOf returns the name of the volume that a flag's path is directly in.
func volumeOf(t *testing.T, server core.Container, name string) string {
	for _, mount := range server.VolumeMounts {
		if mount.MountPath == path.Dir(flag(t, server, name)) {
			return mount.Name
		}
	}
	t.Fatalf("%s is on no volume", name)
	return ""
}

func TestCacheRunsInMemoryAndIsSavedOnTheClaim(t *testing.T) {
	_, set, server := load(t)
	memory := volumeOf(t, server, "--memory-file")
	if !slices.ContainsFunc(set.Spec.Template.Spec.Volumes, func(v core.Volume) bool {
		return v.Name == memory && v.EmptyDir != nil && v.EmptyDir.Medium == core.StorageMediumMemory
	}) {
		t.Errorf("the cache file is on the volume %q, which is not memory", memory)
	}
	if saved := volumeOf(t, server, "--persist"); saved != set.Spec.VolumeClaimTemplates[0].Name {
		t.Errorf("the cache is saved on the volume %q, which ends with the pod", saved)
	}
}

func TestCacheFitsItsLimits(t *testing.T) {
	_, set, server := load(t)
	megabytes, err := strconv.ParseInt(flag(t, server, "--memory-limit"), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	const bufferMegabytes = 256
	if limit := server.Resources.Limits.Memory(); limit.Value() <= (megabytes+bufferMegabytes)<<20 {
		t.Errorf("a limit of %v has no room for %d MB of cache, the buffers and the process", limit, megabytes)
	}
	if room := set.Spec.VolumeClaimTemplates[0].Spec.Resources.Requests.Storage(); room.Value() <= 2*megabytes<<20 {
		t.Errorf("a claim of %v has no room for two saves of %d MB", room, megabytes)
	}
	// A stop that comes during a load finishes the load, and then saves.
	const slowMegabytesPerSecond = 10
	if grace := *set.Spec.Template.Spec.TerminationGracePeriodSeconds; grace < 2*megabytes/slowMegabytesPerSecond {
		t.Errorf("%d seconds are too few to load and save %d MB on a slow volume", grace, megabytes)
	}
}
