package cache

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/warmcached/warmcached/mmapstore"
)

// CheckFile returns how [OpenFile] would start on a file, or the error that it would give. The
// Config is that of a dry run, and nothing is changed.
func CheckFile(file *mmapstore.File, config Config) (Start, error) {
	config = config.withDefaults()
	start := config.judge(file)
	if err := config.checkLayout(file); err != nil {
		return start, err
	}
	if start.HasItems() {
		return start, CheckConform(file, config)
	}
	return start, checkCreate(file, config, cmp.Or(config.Size, SizeOf(file)), file.Superblock())
}

// CheckConform returns the error that bringing a cache to the Config's size and classes would give.
func CheckConform(file *mmapstore.File, config Config) error {
	size, old := cmp.Or(config.Size, file.Size()), file.Superblock()
	var wanted mmapstore.Superblock
	config.layOutClasses(&wanted, old)
	if wanted.ChunkSizes != old.ChunkSizes {
		return copyError(checkRebuild(file, config, size))
	}
	if size > file.Size() || config.Preallocate {
		return file.CheckSize(max(size, file.Size()))
	}
	return nil
}

func checkRebuild(file *mmapstore.File, config Config, size int64) error {
	path, err := filepath.EvalSymlinks(file.Path())
	if err != nil {
		return err
	}
	next, err := config.openRebuildFile(path)
	if err != nil {
		return err
	}
	return errors.Join(checkCreate(next, config, size, file.Superblock()), next.Abandon())
}

func checkCreate(file *mmapstore.File, config Config, size int64, old mmapstore.Superblock) error {
	var super mmapstore.Superblock
	config.layOutClasses(&super, old)
	if _, err := classesOf(file, super); err != nil {
		return err
	}
	return file.CheckSize(size)
}

func copyError(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("cannot copy the cache to its new layout, so it is unchanged: %w", cause)
}
