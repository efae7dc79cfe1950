//go:build !soak

package store

const lives, runsInALife = 8, 25
