package store

import "github.com/warmcached/warmcached/internal/cache"

type (
	// Settings are the settings that a store runs with.
	Settings = cache.Settings
	// Tuning is those of them that can change while it serves.
	Tuning = cache.Tuning
)

// Settings returns the settings.
func (s *Store) Settings() Settings { return s.cache.Settings() }

// Tune changes the settings that change sets.
func (s *Store) Tune(change func(*Tuning)) { s.cache.Tune(change) }
