//go:build !soak

package test

const (
	kills       = 200
	linearKills = 10
	takeovers   = 50
	resizeKills = 6
)
