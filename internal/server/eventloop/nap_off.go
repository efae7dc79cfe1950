//go:build nonap

package eventloop

// This build is for the benchmark that shows what naps earn and cost.
const longestNap = 0
