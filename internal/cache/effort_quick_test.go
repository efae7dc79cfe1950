//go:build !soak

package cache

// damageSeeds is how many times each kind of damage is tried.
const damageSeeds = 6
