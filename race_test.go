//go:build race

package warmcached

const underRace = true
