//go:build !crashpoints

package cpu

func beforeFence() {}
