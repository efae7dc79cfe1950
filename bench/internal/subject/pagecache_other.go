//go:build !linux

package subject

import "errors"

// Uncache needs Linux.
func Uncache(string) error { return errors.ErrUnsupported }
