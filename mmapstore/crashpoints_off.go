//go:build !crashpoints

package mmapstore

const crashPoints = false

func beforeStore(View, int, int) {}
