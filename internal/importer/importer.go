// Package importer reads the items of a running memcached, as a [dump.Reader].
//
// It lists the keys with lru_crawler metadump into a scratch file, and then
// fetches them in batches, with meta gets that leave the server's LRU alone.
package importer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/time/rate"

	"github.com/warmcached/warmcached/internal/dump"
	"github.com/warmcached/warmcached/internal/staged"
)

// maxBatch keeps a batch's requests within a socket's buffer, so that writing
// them never waits for the answers to be read.
const maxBatch = 64

// Options say where the server is, and how to treat it.
type Options struct {
	Address        string      // HOST:PORT, or the path of a Unix socket
	User, Password string      // for a server with -Y
	TLS            *tls.Config // nil for none
	Rate           int         // items a second; zero for no limit
	Timeout        time.Duration
	Clock          func() time.Time
	Progress       func(done, total int64)
}

// Tally counts the keys that the server listed, and those of them that gave no item.
type Tally struct {
	ListedKeys      int64 `json:"listed_keys"`
	VanishedKeys    int64 `json:"vanished_keys"`    // deleted, evicted or expired since
	UnreachableKeys int64 `json:"unreachable_keys"` // that the text protocol cannot spell
}

// Source is a server's items.
type Source struct {
	options Options
	conn    *conn
	header  dump.Header
	limiter *rate.Limiter
	list    *staged.Scratch
	tally   Tally
	taken   int64    // keys, from the list
	pending [][]byte // keys whose answers are to come
	won     []string // requests that give back a right to recache
	hit     hit
}

// Open connects to the server and lists its keys.
func Open(options Options) (*Source, error) {
	s := &Source{options: options, limiter: rate.NewLimiter(rate.Inf, maxBatch)}
	if options.Rate > 0 { // Batches of a tenth of a second at most keep the load even.
		s.limiter = rate.NewLimiter(rate.Limit(options.Rate), min(maxBatch, max(1, options.Rate/10)))
	}
	if err := s.open(); err != nil {
		s.Close()
		return nil, s.describe(err)
	}
	return s, nil
}

func (s *Source) open() (err error) {
	if s.conn, err = dial(s.options); err != nil {
		return err
	}
	if s.header, err = s.conn.greet(s.options); err != nil {
		return err
	}
	if s.list, err = staged.NewScratch(); err != nil {
		return err
	}
	s.tally.ListedKeys, err = s.conn.listKeys(s.list, s.options.Timeout)
	return err
}

// Close hangs up.
func (s *Source) Close() {
	if s.conn != nil {
		_ = s.conn.Close()
	}
	s.list.Close()
}

// Header gives the server's -m and -I.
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
			return &s.hit.Item, nil
		}
		s.tally.VanishedKeys++
	}
}

// request sends the next batch, unless the list is used up.
func (s *Source) request() error {
	if err := s.giveBack(); err != nil {
		return err
	}
	s.options.Progress(s.taken, s.tally.ListedKeys)
	var batch []byte
	for ; len(s.pending) < s.limiter.Burst() && s.taken < s.tally.ListedKeys; s.taken++ {
		key, err := s.list.ReadKey()
		if err != nil {
			return err
		}
		if spelled, ok := spell(key); ok {
			s.pending, batch = append(s.pending, key), append(batch, "mg "+spelled+getFlags...)
		} else {
			s.tally.UnreachableKeys++
		}
	}
	if err := s.limiter.WaitN(context.Background(), len(s.pending)); err != nil {
		return err
	}
	_, err := s.conn.out.Write(batch)
	return errors.Join(err, s.conn.out.Flush())
}

func (s *Source) receive() (found bool, err error) {
	h := &s.hit
	h.Key, h.BinaryKey, s.pending = s.pending[0], needsBase64(s.pending[0]), s.pending[1:]
	if found, err = s.conn.readHit(h, s.options.Clock()); found && h.won && h.Stale {
		spelled, _ := spell(h.Key)
		s.won = append(s.won, "md "+spelled+" I C"+h.cas)
	}
	return found, err
}

// giveBack invalidates again the stale items that we were the first to read. The
// server counts on that reader to recache them, and would tell no other to. The
// CAS value spares an item that has been replaced since, so any answer will do.
func (s *Source) giveBack() error {
	for ; len(s.won) > 0; s.won = s.won[1:] {
		if _, err := s.conn.ask(s.won[0]); err != nil {
			return err
		}
	}
	return nil
}

func (s *Source) describe(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it did not answer for %s: raise --timeout if it is only slow", s.options.Timeout)
	}
	return fmt.Errorf("cannot import from %s: %w", s.options.Address, err)
}
