package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/store"
)

// errInUse marks settings that pass every check, while another process has a port or a file of theirs.
var errInUse = errors.New("the settings are valid, but a start would be refused now")

// checkConfig implements --check-config. It takes the steps of a start as a dry run, up to the
// first one that would change the cache. If a server is running on the cache file, those are the
// steps of a takeover.
func checkConfig(cfg config.Config, stdout io.Writer) error {
	s, err := newStarter(context.Background(), cfg, nil)
	if err != nil {
		return err
	}
	defer s.abort()
	if err := s.prepare(); err != nil {
		return withRemedy(err)
	}
	forecast, verdict, err := s.checkStore()
	if err != nil {
		return withRemedy(err)
	}
	log := s.app.log
	if forecast.NoFile != nil {
		log.notice(noFileNotice(&cfg, forecast.NoFile.Error()))
	}
	for _, warning := range forecast.Warnings {
		log.notice(warning.Error())
	}
	log.flushNotices()
	for _, holder := range []error{s.app.sockets.inUse, forecast.InUse} {
		if holder != nil {
			return fmt.Errorf("%w: %w", errInUse, holder)
		}
	}
	_, err = fmt.Fprintln(stdout, verdict)
	return err
}

func (s *starter) checkStore() (forecast store.Forecast, verdict string, err error) {
	if s.predecessor != nil {
		forecast, err = store.CheckStandby(s.storeOptions)
		return forecast, fmt.Sprintf("ok: a reload (--takeover) of process %d would be accepted", s.predecessor.PID), err
	}
	forecast, err = store.Check(s.ctx, s.storeOptions, s.app.config.LogFile)
	origin := forecast.Origin
	return forecast, fmt.Sprintf("ok: a start would be accepted, with start=%s reason=%s: %s", origin.Kind, origin.Reason, origin.Detail), err
}
