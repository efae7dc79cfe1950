//go:build soak

package test

const (
	kills       = 1000
	linearKills = 100
	takeovers   = 250
	resizeKills = 60
)
