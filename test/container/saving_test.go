//go:build container

package container

import (
	"os"
	"slices"
	"strings"
	"testing"
)

const (
	volumeFolder = "/var/cache/warmcached"
	savedFolder  = volumeFolder + "/saved"
)

// volume returns the option that mounts a named volume where the image saves.
func volume(name string) string { return "--volume=" + name + ":" + volumeFolder }

// storeAndStop runs a container that stores one item.
func (e engine) storeAndStop(t *testing.T, options []string, args ...string) {
	t.Helper()
	server := e.start(t, options, args...)
	store(server.dial(podAddress), "kept", "value")
	server.stop("TERM")
}

func (e engine) expectNoSave(t *testing.T, name string) {
	t.Helper()
	entries, err := os.ReadDir(e.podman(t, "volume", "inspect", "--format={{.Mountpoint}}", name))
	entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == "state" })
	if err != nil || len(entries) > 0 {
		t.Errorf("the volume holds %v (%v), want only the state folder", entries, err)
	}
}

func testVolume(t *testing.T, e engine) {
	options := []string{"--user=4242", volume("cache")}
	e.storeAndStop(t, options)
	tool := e.spawn(t, append(options, "--entrypoint=warmctl"), "get", savedFolder, "kept").podman
	if status := tool.Wait(); status != 0 || !strings.Contains(tool.Output(), "value") {
		t.Errorf("warmctl ended with %d:\n%s", status, tool.Output())
	}
	expectValue(e.start(t, options).dialLoaded("saved"), "kept", "value")
}

// The first container stands for an image from before --persist.
func testFileInVolume(t *testing.T, e engine) {
	args := []string{"-e", volumeFolder + "/cache"}
	e.storeAndStop(t, []string{volume("file"), "--env=WARMCACHED_PERSIST="}, args...)
	expectValue(e.start(t, []string{volume("file")}, args...).dialLoaded("clean_stop"), "kept", "value")
}

func testNoVolume(t *testing.T, e engine) {
	server := e.start(t, append(lokiOptions, "--image-volume=ignore"), lokiArgs...)
	server.podman.WaitFor("read-only file system")
	c := server.dial(podAddress)
	store(c, "key", "value")
	expectValue(c, "key", "value")
	c.Expect("delete key\r\n", "DELETED\r\n")
	server.stop("TERM")
	t.Log(server.podman.Output())
}

func testOwnFolder(t *testing.T, e engine) {
	folder := t.TempDir()
	check(t, os.Chown(folder, 4242, 4242))
	options := []string{"--user=4242", volume("unused"), "--volume=" + folder + ":/data"}
	args := []string{"--ephemeral", "--persist", "/data"}
	e.storeAndStop(t, options, args...)
	expectValue(e.start(t, options, args...).dialLoaded("saved"), "kept", "value")
	e.expectNoSave(t, "unused")
}

func testSavingOff(t *testing.T, e engine) {
	e.storeAndStop(t, []string{volume("off"), "--env=WARMCACHED_PERSIST="})
	e.storeAndStop(t, []string{volume("off")}, "--ephemeral")
	e.expectNoSave(t, "off")
}
