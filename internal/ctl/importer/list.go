package importer

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/staged"
)

// busyPause is the wait for the server's crawler to finish other work.
const busyPause = 100 * time.Millisecond

// listKeys adds the server's keys to list.
// It reads them at full speed: the server's crawler does nothing else meanwhile.
func (c *textClient) listKeys(list *staged.KeyList, timeout time.Duration) error {
	line, err := c.startListing(timeout)
	if bytes.HasPrefix(line, []byte("NOTSTARTED")) { // It has no items.
		line = []byte("END")
	}
	for ; err == nil && string(line) != "END"; line, err = c.line() {
		key, ok := parseListed(line)
		if !ok {
			return fmt.Errorf("%w to lru_crawler metadump, which -X and -o no_lru_crawler turn off: name the keys with --keys-from", unexpected(line))
		}
		if err := list.Add([]byte(key)); err != nil {
			return err
		}
	}
	return errors.Join(err, list.Rewind())
}

// startListing returns the listing's first line. It has the server walk its hash
// table if it can, since a walk of the LRU misses items that are bumped meanwhile.
func (c *textClient) startListing(timeout time.Duration) ([]byte, error) {
	scope, deadline := "hash", time.Now().Add(timeout)
	for {
		line, err := c.ask("lru_crawler metadump " + scope)
		// memcached 1.6.45 says OK before its crawler has tried to lock the hash table.
		if err == nil && string(line) == "OK" {
			line, err = c.line()
		}
		switch {
		case err != nil:
			return nil, err
		case scope == "hash" && bytes.HasPrefix(line, []byte("BADCLASS")):
			scope = "all"
		case !isBusy(line):
			return line, nil
		case time.Now().After(deadline):
			return nil, fmt.Errorf("its crawler stayed busy for %s: try again, or raise --timeout", timeout)
		default:
			time.Sleep(busyPause)
		}
	}
}

// isBusy reports whether the crawler has other work, or the hash table is growing.
func isBusy(line []byte) bool {
	return bytes.HasPrefix(line, []byte("BUSY")) || bytes.HasPrefix(line, []byte("ERROR locked"))
}

// parseListed takes the key from a line such as "key=a%20b exp=-1 ...".
func parseListed(line []byte) (key string, ok bool) {
	field, _, _ := bytes.Cut(line, []byte(" "))
	escaped, ok := bytes.CutPrefix(field, []byte("key="))
	key, err := url.PathUnescape(string(escaped))
	return key, ok && err == nil && key != "" && len(key) <= dump.MaxKeyLen
}
