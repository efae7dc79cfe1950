//go:build soak

package store

const lives, runsInALife = 300, 60
