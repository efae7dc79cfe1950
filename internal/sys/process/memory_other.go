//go:build !linux

package process

import "errors"

func lockOwnMemory() error { return errors.ErrUnsupported }
