//go:build crashpoints && !soak

package cache

// How many crash points are tried: of a command, of those to recover from, and of
// each such recovery.
const commandPoints, recoveries, recoveryPoints = 12, 1, 4
