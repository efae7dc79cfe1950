package importer

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
)

// needsBase64 reports whether a key cannot be sent as it is.
func needsBase64(key []byte) bool {
	return slices.ContainsFunc(key, func(b byte) bool { return b == ' ' || b == '\r' || b == '\n' || b == 0 })
}

// spell returns a key as a meta command takes it. It fails for one that base64
// makes too long, which only a client of the binary protocol can have stored.
func spell(key []byte) (string, bool) {
	if !needsBase64(key) {
		return string(key), true
	}
	text := base64.StdEncoding.EncodeToString(key)
	return text + " b", len(text) <= dump.MaxKeyLen
}

// getFlags ask for the value, client flags, TTL and CAS value, without counting as an access.
const getFlags = " v f t c u\r\n"

func (c *textClient) canAskFor(key []byte) bool {
	_, ok := spell(key)
	return ok
}

func (c *textClient) request(keys [][]byte) error {
	if err := c.restoreStale(); err != nil {
		return err
	}
	for _, key := range keys {
		spelled, _ := spell(key)
		_, _ = c.out.WriteString("mg " + spelled + getFlags)
	}
	return c.out.Flush()
}

// restoreStale invalidates again the stale items that we were the first to read. The
// server counts on that reader to recache them, and would tell no other to. The
// CAS value spares an item that has been replaced since, so any answer will do.
func (c *textClient) restoreStale() error {
	for ; len(c.invalidations) > 0; c.invalidations = c.invalidations[1:] {
		if _, err := c.ask(c.invalidations[0]); err != nil {
			return err
		}
	}
	return nil
}

func (c *textClient) receive(it *dump.Item, now time.Time) (found bool, err error) {
	line, err := c.line()
	if err != nil || string(line) == "EN" {
		return false, err
	}
	fields := strings.Fields(string(line))
	size, ok := parseHit(fields, it, now)
	if !ok {
		return false, unexpected(line)
	}
	if it.Stale && slices.Contains(fields, "W") {
		spelled, _ := spell(it.Key)
		c.invalidations = append(c.invalidations, "md "+spelled+" I C"+valueOf(fields, "c"))
	}
	it.Value = slices.Grow(it.Value[:0], size+2)[:size+2]
	if _, err := io.ReadFull(c.in, it.Value); err != nil {
		return false, err
	}
	if it.Value, ok = bytes.CutSuffix(it.Value, []byte("\r\n")); !ok {
		return false, errors.New("it sent a value of another length than it said")
	}
	return true, nil
}

// parseHit fills in all of an item but its key and value, and returns the value's size.
func parseHit(fields []string, it *dump.Item, now time.Time) (size int, ok bool) {
	if len(fields) < 2 || fields[0] != "VA" {
		return 0, false
	}
	size, err := strconv.Atoi(fields[1])
	flags, flagsErr := strconv.ParseUint(valueOf(fields, "f"), 10, 32)
	ttl, ttlErr := strconv.ParseInt(valueOf(fields, "t"), 10, 64)
	it.Flags, it.ExpiresAt, it.Stale = uint32(flags), 0, slices.Contains(fields, "X")
	if ttl != -1 {
		it.ExpiresAt = max(1, now.Unix()+ttl)
	}
	return size, errors.Join(err, flagsErr, ttlErr) == nil && size >= 0 && size <= dump.MaxValueLen
}

func valueOf(fields []string, flag string) string {
	for _, field := range fields {
		if value, ok := strings.CutPrefix(field, flag); ok {
			return value
		}
	}
	return ""
}
