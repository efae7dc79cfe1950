//go:build soak

package persist

const powerCutSeeds = 100
