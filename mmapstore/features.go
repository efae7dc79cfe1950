package mmapstore

import "fmt"

// Features is a set of things that a file may hold beyond version 1 of the format. A file
// that has any is of version 2.
type Features uint32

// FeatureFlash says that the value of an item may be a pointer into a flash file.
const FeatureFlash Features = 1 << 0

// featurePendingPeriod says that the expiries in some shards lack a period: see [Staleness].
const featurePendingPeriod Features = 1 << 1

const (
	featuresVersion = 2

	knownFeatures           = FeatureFlash | featurePendingPeriod
	knownCompatibleFeatures = 0
)

func (r *record) version() uint32 {
	if r.Required|r.Compatible == 0 {
		return FormatVersion
	}
	return featuresVersion
}

func (c superblockCopy) describeNewer() error {
	if c.version == featuresVersion {
		return fmt.Errorf("%w (version %d, with features %#x; this program has %#x): upgrade, or use another file",
			ErrNewer, c.version, uint32(c.Required), uint32(knownFeatures))
	}
	return fmt.Errorf("%w (version %d; this program reads up to %d): upgrade, or use another file", ErrNewer, c.version, featuresVersion)
}

// Features returns those that a program must have to use the file.
func (f *File) Features() Features { return Features(f.features.Load()) }

// Require adds to Features, until the file is next formatted. It must precede their first use.
func (f *File) Require(features Features) {
	f.updateRecord(func(r *record) { r.Required |= features })
}

// Version returns the version of the file's format.
func (f *File) Version() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return int(f.record.version())
}
