package importer

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/warmcached/warmcached/internal/dump"
	"github.com/warmcached/warmcached/internal/staged"
)

// busyPause is the wait for the server's crawler to finish other work.
const busyPause = 100 * time.Millisecond

// listKeys writes the server's keys to list.
// It reads them at full speed: the server's crawler does nothing else meanwhile.
func (c *conn) listKeys(list *staged.Scratch, patience time.Duration) (keys int64, err error) {
	line, err := c.startListing(patience)
	for ; err == nil && string(line) != "END"; line, err = c.line() {
		if string(line) == "OK" {
			continue
		}
		key, ok := parseListed(line)
		if !ok {
			return 0, fmt.Errorf("%w to lru_crawler metadump, which -X and -o no_lru_crawler turn off", unexpected(line))
		}
		if err := list.WriteKey([]byte(key)); err != nil {
			return 0, err
		}
		keys++
	}
	return keys, errors.Join(err, list.Rewind())
}

// startListing returns the listing's first line. It has the server walk its hash
// table if it can, since a walk of the LRU misses items that are bumped meanwhile.
func (c *conn) startListing(patience time.Duration) ([]byte, error) {
	for scope := "hash"; ; {
		line, err := c.ask("lru_crawler metadump " + scope)
		switch {
		case err == nil && scope == "hash" && bytes.HasPrefix(line, []byte("BADCLASS")):
			scope = "all"
		case !bytes.HasPrefix(line, []byte("BUSY")) && !bytes.HasPrefix(line, []byte("ERROR locked")):
			return line, err
		case patience <= 0:
			return nil, errors.New("its crawler stayed busy: try again, or raise --timeout")
		default:
			time.Sleep(busyPause)
			patience -= busyPause
		}
	}
}

// parseListed takes the key from a line such as "key=a%20b exp=-1 ...".
func parseListed(line []byte) (key string, ok bool) {
	field, _, _ := bytes.Cut(line, []byte(" "))
	escaped, ok := bytes.CutPrefix(field, []byte("key="))
	key, err := url.PathUnescape(string(escaped))
	return key, ok && err == nil && key != "" && len(key) <= dump.MaxKeyLen
}
