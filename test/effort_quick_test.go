//go:build !soak

package test

const (
	kills       = 48
	linearKills = 6
	takeovers   = 15
	resizeKills = 4
)
