// Package importer reads the items of a running memcached, as a [dump.Reader].
//
// It lists the keys with lru_crawler metadump into a scratch file, and then
// fetches them in batches, with meta gets that leave the server's LRU alone. From
// a server that speaks only the binary protocol, it fetches keys that it is given.
//
// A [Deleter] uses the same connections to delete keys.
package importer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"golang.org/x/time/rate"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/internal/text/progress"
)

// maxBatch keeps a batch's requests within a socket's buffer, so that writing
// them never waits for the answers to be read.
const maxBatch = 64

var (
	errOtherProtocol = errors.New("it speaks neither of memcached's protocols: if it uses TLS, add --tls")
	errWantsLogin    = errors.New("it wants a login: add --user and --password-file")
)

func loginRefused(user string) error {
	return fmt.Errorf("it refused the login of %q: check --user and the password", user)
}

// Options say where the server is, and how to treat it.
type Options struct {
	Address        string          // HOST, HOST:PORT, or the path of a Unix socket
	User, Password string          // for a server with -Y or -S
	TLS            *tls.Config     // nil for none
	Keys           *staged.KeyList // nil for all that the server lists
	MaxTTL         *time.Duration  // zero for no limit; nil if the user has not said
	Rate           int             // items a second; zero for no limit
	Timeout        time.Duration
	Clock          func() time.Time
	Progress       progress.Func
}

// Tally counts the keys that were listed, and those of them that gave no item.
type Tally struct {
	ListedKeys      int64 `json:"listed_keys"`
	VanishedKeys    int64 `json:"vanished_keys"`    // deleted, evicted or expired since
	UnreachableKeys int64 `json:"unreachable_keys"` // that the text protocol cannot spell
}

// client fetches items in one of the protocols.
type client interface {
	io.Closer
	canAskFor(key []byte) bool
	// request sends a batch of gets, once the last batch has been received.
	request(keys [][]byte) error
	// receive reads the next answer into an item that has its key already.
	receive(it *dump.Item, now time.Time) (found bool, err error)
}

// Source is a server's items.
type Source struct {
	options Options
	client  client
	header  dump.Header
	limiter *rate.Limiter
	keys    *staged.KeyList
	tally   Tally
	taken   int64    // keys, from the list
	pending [][]byte // keys whose answers are to come
	item    dump.Item
}

// Open connects to the server and lists its keys.
func Open(options Options) (*Source, error) {
	s := &Source{options: options, keys: options.Keys, limiter: rate.NewLimiter(rate.Inf, maxBatch)}
	if options.Rate > 0 { // Batches of a tenth of a second at most keep the load even.
		s.limiter = rate.NewLimiter(rate.Limit(options.Rate), min(maxBatch, max(1, options.Rate/10)))
	}
	began := options.Clock()
	err := s.openText()
	if errors.Is(err, errOtherProtocol) {
		_ = s.client.Close()
		err = s.openBinary()
	}
	if err != nil {
		s.Close()
		return nil, s.describe(err)
	}
	s.header.CreatedAt, s.tally.ListedKeys = began.Unix(), s.keys.Len()
	return s, nil
}

func (s *Source) openText() error {
	conn, err := dial(s.options)
	if err != nil {
		return err
	}
	c := &textClient{conn: conn}
	s.client = c
	s.header, err = c.handshake(s.options)
	if err != nil || s.keys != nil {
		return err
	}
	if s.keys, err = staged.NewKeyList(); err != nil {
		return err
	}
	return c.listKeys(s.keys, s.options.Timeout)
}

func (s *Source) openBinary() error {
	conn, err := dial(s.options)
	if err != nil {
		return err
	}
	c := &binaryClient{conn: conn}
	s.client = c
	s.header, err = c.handshake(s.options)
	return err
}

// noteSetting keeps the server's -m and -I. What is not a number stays unknown.
func noteSetting(h *dump.Header, name, value string) {
	n, _ := strconv.ParseInt(value, 10, 64)
	switch name {
	case "maxbytes":
		h.CacheBytes = n
	case "item_size_max":
		h.MaxItemBytes = uint32(n)
	}
}

// Close hangs up. [Options.Keys] stays the caller's to close.
func (s *Source) Close() {
	if s.client != nil {
		_ = s.client.Close()
	}
	if s.options.Keys == nil {
		s.keys.Close()
	}
}

// Header gives the server's -m and -I, and when the import began.
func (s *Source) Header() dump.Header { return s.header }

// Tally returns the counts so far.
func (s *Source) Tally() Tally { return s.tally }

// Next returns the next item that is still there, or [io.EOF].
func (s *Source) Next() (*dump.Item, error) {
	for {
		if len(s.pending) == 0 {
			if err := s.request(); err != nil {
				return nil, s.describe(err)
			}
		}
		if len(s.pending) == 0 {
			return nil, io.EOF
		}
		found, err := s.receive()
		if err != nil {
			return nil, s.describe(err)
		}
		if found {
			return &s.item, nil
		}
		s.tally.VanishedKeys++
	}
}

// request sends the next batch, which is empty if the list is used up.
func (s *Source) request() error {
	s.options.Progress(progress.Keys.Of("importing"), s.taken, s.tally.ListedKeys)
	for ; len(s.pending) < s.limiter.Burst() && s.taken < s.tally.ListedKeys; s.taken++ {
		key, err := s.keys.Next()
		if err != nil {
			return err
		}
		if s.client.canAskFor(key) {
			s.pending = append(s.pending, key)
		} else {
			s.tally.UnreachableKeys++
		}
	}
	if err := s.limiter.WaitN(context.Background(), len(s.pending)); err != nil {
		return err
	}
	return s.client.request(s.pending)
}

func (s *Source) receive() (found bool, err error) {
	it, now := &s.item, s.options.Clock()
	it.Key, it.BinaryKey, s.pending = s.pending[0], needsBase64(s.pending[0]), s.pending[1:]
	found, err = s.client.receive(it, now)
	if limit := s.options.MaxTTL; limit != nil && *limit > 0 {
		if latest := now.Add(*limit).Unix(); it.ExpiresAt == 0 || it.ExpiresAt > latest {
			it.ExpiresAt = latest
		}
	}
	return found, err
}

func (s *Source) describe(err error) error { return s.options.describe("cannot import from", err) }

// describe puts the action and the server's address before an error.
func (o *Options) describe(action string, err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it did not answer for %s: raise --timeout if it is only slow", o.Timeout)
	}
	_, address := parseAddress(o.Address)
	return fmt.Errorf("%s %s: %w", action, address, err)
}
