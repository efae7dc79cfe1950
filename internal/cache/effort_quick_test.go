//go:build !soak

package cache

// damageSeeds is how many times each kind of damage is tried.
const damageSeeds = 6

// upkeepRounds is how many times the cache is resized under concurrent commands.
const upkeepRounds = 4

// modelRuns is how many random histories are compared with the model.
const modelRuns = "30"
