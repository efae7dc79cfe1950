//go:build crashpoints && soak

package cache

import "math"

// How many crash points are tried: of a command, of those to recover from, and of
// each such recovery.
const commandPoints, recoveries, recoveryPoints = math.MaxInt, 3, 25
