//go:build !nonap

package eventloop

import "time"

const longestNap = 60 * time.Microsecond
