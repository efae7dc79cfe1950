package cache

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/mmapstore"
)

// signedShards counts the shards that have a header in the file.
func (f *fixture) signedShards() (n int) {
	file, err := mmapstore.Open(f.config.Path, mmapstore.Options{ReadOnly: true, Unlocked: true})
	f.must(err)
	defer func() { f.must(file.Close()) }()
	for id := range mmapstore.ShardID(file.Superblock().Shards) {
		if s := shardfile.Attach(file, f.cache.Classes(), id); s.Signed() {
			n++
		}
	}
	return n
}

func TestNewShardGetsItsHeaderWithItsFirstChange(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 256 * mb})
	f.cache.Usage(true)
	f.has("absent")
	f.expect(f.signedShards() == 4, "too many headers were written at the start", f.signedShards())
	key := f.keyIn(20, "key")
	f.set(key, nil)
	f.expect(f.signedShards() == 5, "a store did not write one header", f.signedShards())

	f.must(f.cache.Abandon())
	f.checkFile() // A shard that was never used is not damaged.
	f.open()
	f.load("more", 10, 10)
	f.cache.Verify()
	f.expect(f.has(key) && f.present("more", 10) == 10 && f.signedShards() == 32, "the pass left a shard out", f.signedShards())
}

// Earlier releases report a shard with no header as damaged.
func TestEveryShardHasItsHeaderAfterAPause(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 256 * mb})
	f.cache.Pause()
	f.expect(f.signedShards() == 32, "headers are missing", f.signedShards())
}
