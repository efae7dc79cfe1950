package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/mmapstore"
)

// Forecast is what a dry run has found out about a start that its settings do not rule out.
type Forecast struct {
	Origin   cache.Start // how the cache would come by its items; zero for a takeover
	NoFile   error       // see [Store.WhyNoFile]
	InUse    error       // set if another process has a file, so that the start would be refused for now
	Warnings []error     // failures that the server would run on after
}

// Check returns the error with which [Open] would refuse a cache. It runs the same code as a dry
// run, and changes nothing. LogFile, unless it is empty, is a file that a start has made by then.
func Check(ctx context.Context, options Options, logFile string) (Forecast, error) {
	forecast, err := check(ctx, options, logFile, false)
	if _, owned := errors.AsType[*OwnedError](err); owned || !isInUse(err) {
		return forecast, err
	}
	inUse := err
	forecast, err = check(ctx, options, logFile, true)
	forecast.InUse = inUse
	return forecast, err
}

func check(ctx context.Context, options Options, logFile string, ignoreLocks bool) (Forecast, error) {
	system := &disk.DryRun{IgnoreLocks: ignoreLocks}
	if logFile != "" {
		system.Assume(absolute(logFile))
	}
	l, err := Lock(ctx, options.forDryRun(system))
	if err != nil {
		return Forecast{}, err
	}
	defer l.Release() //nolint:errcheck // Nothing was written.
	config := l.config()
	start, err := cache.CheckFile(l.memory, config)
	if l.options.runsWithoutFile(err) {
		options.Ephemeral = true
		forecast, secondErr := check(ctx, options, logFile, ignoreLocks)
		forecast.NoFile = err
		return forecast, secondErr
	}
	return Forecast{Origin: l.origin(start, config.Carried.Clock), Warnings: unwritable(system)}, err
}

// CheckStandby is [Check] for [OpenStandby].
func CheckStandby(options Options) (Forecast, error) {
	system := new(disk.DryRun)
	standby, err := OpenStandby(options.forDryRun(system))
	if err != nil {
		return Forecast{}, err
	}
	forecast := Forecast{Warnings: unwritable(system)}
	if err := cache.CheckConform(standby.cache.File(), standby.options.engineConfig()); err != nil {
		forecast.Warnings = append(forecast.Warnings, fmt.Errorf("the cache would keep its old size and classes: %w", err))
	}
	return forecast, standby.Abandon()
}

func (o Options) forDryRun(system *disk.DryRun) Options {
	o.FS, o.Cache.Log, o.Cache.LockWait = system, nil, 0
	o.Cache.DryRun, o.Cache.IgnoreLock = true, system.IgnoreLocks
	if !o.Ephemeral && o.Cache.Path != "" {
		system.Assume(absolute(o.Cache.Path))
	}
	return o
}

func unwritable(system *disk.DryRun) (warnings []error) {
	for _, err := range system.Failures {
		warnings = append(warnings, fmt.Errorf("the server could not write there: %w", err))
	}
	return warnings
}

// lockMemory opens the memory file. A dry run has not made the folder of a default file. A new
// file in that folder's place stands in: it has the same filesystem.
func (o *Options) lockMemory() (*mmapstore.File, error) {
	config := o.engineConfig()
	if config.DryRun && o.DefaultFile && config.Path != "" {
		if _, err := os.Lstat(filepath.Dir(config.Path)); errors.Is(err, fs.ErrNotExist) {
			config.Path = filepath.Dir(config.Path)
		}
	}
	return cache.LockFile(config)
}
