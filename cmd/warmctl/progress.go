package main

import (
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/text/progress"
)

const (
	quietTime  = 300 * time.Millisecond // Short work shows no progress.
	redrawTime = 100 * time.Millisecond
	barSteps   = 1000
	barColumns = 12 // This leaves room for the longest text.
)

// meter draws one line of progress:
//
//	45% |█████       | checking: 230 of 512 shards, 12s left
type meter struct {
	out      io.Writer // nil if nothing is to be drawn
	clock    func() time.Time
	nextDraw time.Time
	bar      *progressbar.ProgressBar // nil while nothing is drawn

	stage progress.Stage
	began time.Time // when the stage was first reported
	first int64     // what was done by then
	last  int64
}

func newMeter(out io.Writer, clock func() time.Time) *meter {
	return &meter{out: out, clock: clock, nextDraw: clock().Add(quietTime)}
}

// report is a [progress.Func].
func (m *meter) report(stage progress.Stage, done, total int64) {
	if m.out == nil || total <= 0 {
		return
	}
	now, done := m.clock(), min(done, total)
	if stage != m.stage || done < m.last {
		m.stage, m.began, m.first = stage, now, done
	}
	m.last = done
	if now.Before(m.nextDraw) {
		return
	}
	m.nextDraw = now.Add(redrawTime)
	if m.bar == nil { // One step is never reached, so that the next stage can use the same bar.
		m.bar = progressbar.NewOptions(barSteps+1, progressbar.OptionSetWriter(m.out), progressbar.OptionSetWidth(barColumns),
			progressbar.OptionShowDescriptionAtLineEnd(), progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false))
	}
	_ = m.bar.Set64(done * barSteps / total) // The work matters more than its bar.
	m.bar.Describe(m.text(now, done, total))
}

func (m *meter) text(now time.Time, done, total int64) string {
	text := fmt.Sprintf("%s: %s of %s %s", m.stage.Label, shortCount(done), shortCount(total), m.stage.Unit)
	if m.stage.Unit == progress.Bytes {
		text = fmt.Sprintf("%s: %s of %s", m.stage.Label, printable.Bytes(done), printable.Bytes(total))
	}
	if done == m.first { // There is no rate yet.
		return text
	}
	left := now.Sub(m.began).Seconds() * float64(total-done) / float64(done-m.first)
	return text + ", " + printable.Seconds(int64(math.Ceil(left))) + " left"
}

// clear takes the line away, until the next report.
func (m *meter) clear() {
	if m.bar != nil {
		_ = m.bar.Clear()
		m.bar = nil
	}
}

// end takes the line away for good.
func (m *meter) end() {
	m.clear()
	m.out = nil
}

// progressReader shows how much of a file has been read.
type progressReader struct {
	io.Reader
	report      progress.Func
	done, total int64
}

// withProgress shows nothing for a pipe, whose length nobody knows.
func withProgress(c *console, in *os.File) io.Reader {
	if info, err := in.Stat(); err == nil && info.Mode().IsRegular() {
		return &progressReader{Reader: in, report: c.meter.report, total: info.Size()}
	}
	return in
}

func (r *progressReader) Read(b []byte) (int, error) {
	n, err := r.Reader.Read(b)
	r.done += int64(n)
	r.report(progress.Bytes.Of("reading the dump"), r.done, r.total)
	return n, err
}
