// Command warmctl sees into, checks, repairs and moves a warmcached file, with no
// server running. docs/warmctl.md is its manual.
package main

import (
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/sys/process"
)

func main() {
	os.Exit(run(os.Args[1:], environment{clock: time.Now, cacheBase: process.CacheBase(), uid: os.Geteuid(), stateDir: store.StateDir()}))
}
