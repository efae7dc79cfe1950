package main

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// TestMain lets the test binary be the service, so that nothing else needs to be built.
func TestMain(m *testing.M) {
	if os.Getenv("PAGECACHE_SERVE") != "" {
		main()
		return
	}
	m.Run()
}

// service is the first process and those that replace it, which share its log.
type service struct {
	first *exec.Cmd
	log   *bufio.Scanner
}

func startService(t *testing.T) *service {
	logReader, logWriter, err := os.Pipe()
	must(t, err)
	defer logWriter.Close()
	must(t, logReader.SetDeadline(time.Now().Add(2*time.Minute)))
	cmd := exec.Command(os.Args[0], "-listen", "127.0.0.1:0", "-cache", filepath.Join(t.TempDir(), "cache"))
	cmd.Env, cmd.Stderr = append(os.Environ(), "PAGECACHE_SERVE=1"), logWriter
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	t.Cleanup(func() {
		if t.Failed() {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // They may all have ended.
		}
		logReader.Close()
	})
	return &service{cmd, bufio.NewScanner(logReader)}
}

// expectLine reads the log's next line.
func (s *service) expectLine(t *testing.T, format string, into ...any) {
	t.Helper()
	s.log.Scan()
	if _, err := fmt.Sscanf(s.log.Text(), format, into...); err != nil {
		t.Fatalf("the log has %q (%v), want %q", s.log.Text(), s.log.Err(), format)
	}
}

// visitors request pages, and check that a page never changes. A page says when it was rendered,
// so one that was loaded twice would.
type visitors struct {
	t       *testing.T
	address string

	mu       sync.Mutex
	pages    map[string]string
	servedBy map[int]int // answers, by process
}

func (v *visitors) get(client *http.Client, url string) {
	response, err := client.Get("http://" + v.address + url)
	if err != nil {
		v.t.Error(err)
		return
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	page := string(body)
	if err != nil || response.StatusCode != http.StatusOK || !strings.HasPrefix(page, url+" ") {
		v.t.Errorf("%s: status %d, %q, %v", url, response.StatusCode, page, err)
	}
	pid, _ := strconv.Atoi(response.Header.Get("Served-By"))

	v.mu.Lock()
	defer v.mu.Unlock()
	if earlier, seen := v.pages[url]; seen && earlier != page {
		v.t.Errorf("loaded again: first %q, then %q", earlier, page)
	}
	v.pages[url] = page
	v.servedBy[pid]++
}

// browse requests popular pages with long URLs, or else always new ones, until stop is set.
func (v *visitors) browse(id int, stop *atomic.Bool) {
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: id%2 == 0}}
	defer client.CloseIdleConnections()
	for n := 0; !stop.Load() && !v.t.Failed(); n++ {
		url := fmt.Sprintf("/search?q=%s&page=%d", strings.Repeat("long", 100), (id+n)%10)
		if id < 2 { // So some loads are under way when the process is replaced.
			url = fmt.Sprintf("/new/%d/%d", id, n)
		}
		v.get(client, url)
		time.Sleep(time.Millisecond)
	}
}

func (v *visitors) waitForAnswers(pid, count int) {
	for served := 0; served < count && !v.t.Failed(); time.Sleep(time.Millisecond) {
		v.mu.Lock()
		served = v.servedBy[pid]
		v.mu.Unlock()
	}
}

func TestReplacedUnderLoad(t *testing.T) {
	const serving, stopping = "process %d: serving on %s with %d cached pages", "process %d: stopping after %d loads"
	var oldPID, newPID, cached, oldLoads, newLoads int
	s := startService(t)
	v := &visitors{t: t, pages: map[string]string{}, servedBy: map[int]int{}}
	s.expectLine(t, serving, &oldPID, &v.address, &cached)

	var stop atomic.Bool
	var browsing sync.WaitGroup
	stopBrowsing := func() {
		stop.Store(true)
		browsing.Wait()
	}
	defer stopBrowsing()
	for id := range 10 {
		browsing.Go(func() { v.browse(id, &stop) })
	}
	v.waitForAnswers(oldPID, 500)
	must(t, s.first.Process.Signal(syscall.SIGHUP))
	s.expectLine(t, stopping, &oldPID, &oldLoads)
	s.expectLine(t, serving, &newPID, new(string), &cached)
	must(t, s.first.Wait())
	v.waitForAnswers(newPID, 500)
	stopBrowsing()

	renderedByOld := 0
	for url, page := range maps.Clone(v.pages) {
		v.get(http.DefaultClient, url)
		if strings.Contains(page, fmt.Sprintf(" process %d ", oldPID)) {
			renderedByOld++
		}
	}
	must(t, syscall.Kill(newPID, syscall.SIGTERM))
	s.expectLine(t, stopping, &newPID, &newLoads)
	if s.log.Scan() || s.log.Err() != nil { // It ends when the last process does.
		t.Errorf("the log goes on: %q, %v", s.log.Text(), s.log.Err())
	}
	if cached < 10 || cached != renderedByOld || newLoads != len(v.pages)-cached {
		t.Errorf("of %d pages, the old process rendered %d; the new one found %d and loaded %d", len(v.pages), renderedByOld, cached, newLoads)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
