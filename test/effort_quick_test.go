//go:build !soak

package test

const (
	kills       = 20
	linearKills = 4
	takeovers   = 8
	resizeKills = 4
)
