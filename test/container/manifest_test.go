//go:build container

package container

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"golang.org/x/sys/unix"
)

func manifestArgs(t *testing.T) (args []string) {
	manifest, err := os.ReadFile(filepath.Join(top, "packaging/kubernetes/warmcached.yaml"))
	check(t, err)
	for _, match := range regexp.MustCompile(`(?m)^ +- (--\S+)$`).FindAllSubmatch(manifest, -1) {
		args = append(args, string(match[1]))
	}
	return args
}

// newPod returns the options for the containers of one of the manifest's pods,
// which share a claim and an emptyDir in memory.
func newPod(t *testing.T, claim string) []string {
	memory := t.TempDir()
	check(t, unix.Mount("tmpfs", memory, "tmpfs", 0, "size=1536m,mode=1777"))
	t.Cleanup(func() { check(t, unix.Unmount(memory, unix.MNT_DETACH)) })
	return []string{"--memory=1536m", volume(claim), "--volume=" + memory + ":/dev/shm"}
}

func testManifest(t *testing.T, e engine) {
	pod, args := newPod(t, "claim"), manifestArgs(t)
	server := e.start(t, pod, args...)
	c := server.dialLoaded("no_cache")
	for _, address := range []string{"127.0.0.2:9150", "[::1]:9150"} {
		for _, path := range []string{"/healthz", "/readyz"} {
			server.dial(address).Expect("GET "+path+" HTTP/1.0\r\n\r\n", "HTTP/1.0 200 OK\r\n")
		}
	}
	store(c, "kept", "value")
	e.podman(t, "kill", server.name)
	server.podman.Wait()

	server = e.start(t, pod, args...)
	expectValue(server.dialLoaded("killed"), "kept", "value")
	server.stop("TERM")
	expectValue(e.start(t, newPod(t, "claim"), args...).dialLoaded("saved"), "kept", "value")
}

// testManifestAfterFile takes the two steps of the docs, from a cache file on the claim.
func testManifestAfterFile(t *testing.T, e engine) {
	const file, small = "--memory-file=" + volumeFolder + "/cache", "--memory-limit=16"
	e.storeAndStop(t, []string{volume("old"), "--env=WARMCACHED_PERSIST="}, small, file)
	e.start(t, newPod(t, "old"), append(manifestArgs(t), small, file)...).stop("TERM")
	expectValue(e.start(t, newPod(t, "old"), append(manifestArgs(t), small)...).dialLoaded("saved"), "kept", "value")
}
