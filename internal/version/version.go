// Package version names this release and the memcached release that it stands in for.
package version

// Memcached is the version that clients are told. They pick features by it,
// so it is the memcached release whose protocols we speak, not our own.
const Memcached = "1.6.45"

// Release is warmcached's own version. A release build sets it with
//
//	-ldflags "-X github.com/warmcached/warmcached/internal/version.Release=1.2.3"
var Release = "0.1.0"
