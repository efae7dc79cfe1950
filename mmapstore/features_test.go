package mmapstore

import (
	"bytes"
	"errors"
	"testing"
)

func TestFeaturesDecideWhetherAFileIsNewer(t *testing.T) {
	for name, c := range map[string]struct {
		required, compatible Features
		damaged, newer       bool
	}{
		"flash":                       {required: FeatureFlash},
		"an unknown required feature": {required: FeatureFlash | 1<<7, newer: true},
		"an unknown compatible one":   {compatible: 1 << 7},
		"flash, and damaged":          {required: FeatureFlash, damaged: true},
	} {
		written := record{State: stateClosed, Pages: MinSize / PageSize, Superblock: Superblock{Shards: 1}, Required: c.required, Compatible: c.compatible}
		superblock, image := written.encode(), make([]byte, PageSize)
		if c.damaged {
			superblock[checksumAt]++
		}
		for _, off := range superblockCopies {
			copy(image[off:], superblock)
		}
		read, damaged, err := readSuperblock(bytes.NewReader(image))
		if errors.Is(err, ErrNewer) != c.newer || (len(damaged) == 2) != c.damaged || superblock[versionAt] != 2 {
			t.Errorf("%s: version %d gives %v, with damage at %v", name, superblock[versionAt], err, damaged)
		}
		if !c.newer && !c.damaged && (read.Required != c.required || read.Compatible != 0) {
			t.Errorf("%s: the features are %#x and %#x", name, read.Required, read.Compatible)
		}
	}
}
