package cache

import (
	"cmp"
	"fmt"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// SizeOf returns the size that a cache on the file has if its Config names none:
// the superblock's, or else the length that the file was given beforehand.
func SizeOf(file *mmapstore.File) int64 {
	const megabyte = 1 << 20
	length := file.Status().Length / megabyte * megabyte
	if length < mmapstore.MinSize || length > mmapstore.MaxSize {
		length = DefaultSize
	}
	return cmp.Or(file.Size(), length)
}

// checkLayout refuses a limit on values that does not suit the size that the file
// will keep. Where the Config has both, they are the caller's to check.
func (config Config) checkLayout(file *mmapstore.File) error {
	size := SizeOf(file)
	if config.Offline || config.Size != 0 || int64(config.MaxValueLen) <= size/2 {
		return nil
	}
	return &ValueLimitError{Limit: config.MaxValueLen, Size: size}
}

// ValueLimitError is a limit on values of more than half the cache's size.
type ValueLimitError struct {
	Limit int
	Size  int64
}

func (e *ValueLimitError) Error() string {
	return fmt.Sprintf("-I allows items of %d bytes, more than half of the cache's %d MB: lower -I or raise -m", e.Limit, e.Size>>20)
}

// valueLimit returns the limit on values. One that is kept from the file gives
// way to a size that was asked for.
func (config Config) valueLimit(old mmapstore.Superblock) int {
	kept := cmp.Or(int(old.MaxItemSize), DefaultMaxValueLen)
	if config.Size != 0 && !config.Offline {
		kept = min(kept, int(config.Size/2))
	}
	return cmp.Or(config.MaxValueLen, kept)
}

// layOutClasses gives super its size classes. What the Config leaves open is as in old.
func (config Config) layOutClasses(super *mmapstore.Superblock, old mmapstore.Superblock) {
	super.MinSpace, super.Factor = cmp.Or(uint32(config.MinSpace), old.MinSpace), cmp.Or(config.Factor, old.Factor)
	super.ChunkSizes = old.ChunkSizes
	_, unusable := slabs.NewClasses(old.ChunkSizes)
	if config.MinSpace != 0 || config.Factor != 0 || unusable != nil {
		super.ChunkSizes = slabs.ChunkSizes(int(super.MinSpace), super.Factor)
	}
}
