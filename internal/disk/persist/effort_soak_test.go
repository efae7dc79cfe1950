//go:build soak

package persist_test

const powerCutSeeds = 100

// flashCutEvery is how many writes and syncs there are to one power cut.
const flashCutEvery = 1
