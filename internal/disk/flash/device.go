package flash

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// How long a caller waits for a disk before the device counts as stalled.
const (
	shortTimeout = 2 * time.Second  // when another device can do the work
	longTimeout  = 10 * time.Second // for a sync, and for the only device
)

var errStalled = errors.New("the disk does not answer")

// device is one of a store's files, and the health of its disk. It is in one of three states:
//
//	writable  it takes new segments, and new parts of the folder
//	failed    an open, a write or a sync has failed, and no [Store.Retry] has succeeded since
//	stalled   an operation is past its timeout and still running
//
// Reads go on in every state. A stalled write can still land, so no slot of the device may
// be given out until it has ended.
type device struct {
	File
	log  *slog.Logger
	file atomic.Pointer[file] // nil until the file has been opened and prepared

	// staleManifest says that the file may hold an outdated save, which must be wiped before use.
	staleManifest atomic.Bool

	mu       sync.Mutex // never held while the disk works
	fault    error
	stalled  int       // operations
	resumed  sync.Cond // signals that stalled has fallen
	closed   bool
	loggedAt time.Time // of the last fault that was logged
	reported bool      // the log says that it is not writable
}

func newDevice(name File, log *slog.Logger) *device {
	d := &device{File: name, log: log}
	d.resumed.L = &d.mu
	return d
}

// IsDiskFault reports whether an error is the disk's doing, and no mistake in the settings.
func IsDiskFault(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.EROFS || errno == syscall.EIO || isFull(err)
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

func describe(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("flash file %q: %w", path, err)
}

// handle is only for a device whose file is open.
func (d *device) handle() *handle { return d.file.Load().handle }

// err returns why the device is not writable, or nil.
func (d *device) err() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stalled > 0 {
		return errStalled
	}
	return d.fault
}

func (d *device) writable() bool { return d.err() == nil }

// check puts the device in the failed state if err is not nil, and returns err.
func (d *device) check(err error) error {
	if err != nil {
		d.update(func() { d.fault = err })
	}
	return err
}

// update changes the state, and logs the change. A disk that keeps failing and recovering
// is logged once a minute.
func (d *device) update(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
	err := d.fault
	if d.stalled > 0 {
		err = errStalled
	}
	switch {
	case d.closed:
	case err == nil && d.reported:
		d.reported = false
		d.log.Info("the flash file takes new values again", "file", d.Path)
	case err != nil && !d.reported && time.Since(d.loggedAt) > time.Minute:
		d.reported, d.loggedAt = true, time.Now()
		d.log.Error("the flash file takes no new values until its disk can be written; it is tried every second", "error", describe(d.Path, err))
	}
}

// run runs an operation on a goroutine of its own, and fails the device if that fails. After
// the timeout it returns errStalled, and the operation goes on using its buffers.
func (d *device) run(timeout time.Duration, operation func() error) error {
	var finished, late bool // guarded by mu
	result := make(chan error, 1)
	go func() {
		result <- d.check(operation())
		var last bool
		d.update(func() {
			finished = true
			if late {
				d.stalled--
				last = d.closed && d.stalled == 0
			}
		})
		d.resumed.Broadcast()
		if last {
			_ = d.closeFile() // Nobody is left to tell.
		}
	}()
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case err := <-result:
		return err
	case <-timer.C:
	}
	d.update(func() {
		if late = !finished; late {
			d.stalled++
		}
	})
	if late {
		return errStalled
	}
	return <-result
}

// waitWhileStalled waits for as long as the disk takes.
func (d *device) waitWhileStalled() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.stalled > 0 {
		d.resumed.Wait()
	}
}

// close leaves the file to a stalled operation, so that the lock is held until the last write has landed.
func (d *device) close() error {
	d.mu.Lock()
	d.closed = true
	stalled := d.stalled > 0
	d.mu.Unlock()
	if stalled {
		return nil
	}
	return d.closeFile()
}

func (d *device) closeFile() error {
	if f := d.file.Load(); f != nil {
		return f.close()
	}
	return nil
}
