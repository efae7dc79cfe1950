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

	"github.com/warmcached/warmcached/internal/dump"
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

// hit is the answer to a meta get.
type hit struct {
	dump.Item
	cas string
	won bool // the server has given us the right to recache it
}

// getFlags ask for the value, client flags, TTL and CAS value, without counting as an access.
const getFlags = " v f t c u\r\n"

// readHit reads the answer to a meta get, and reports false for a miss.
func (c *conn) readHit(h *hit, now time.Time) (bool, error) {
	line, err := c.line()
	if err != nil || string(line) == "EN" {
		return false, err
	}
	size, ok := h.parse(string(line), now)
	if !ok {
		return false, unexpected(line)
	}
	h.Value = slices.Grow(h.Value[:0], size+2)[:size+2]
	if _, err := io.ReadFull(c.in, h.Value); err != nil {
		return false, err
	}
	if h.Value, ok = bytes.CutSuffix(h.Value, []byte("\r\n")); !ok {
		return false, errors.New("it sent a value of another length than it said")
	}
	return true, nil
}

func (h *hit) parse(line string, now time.Time) (size int, ok bool) {
	fields := strings.Fields(line)
	if len(fields) < 2 || fields[0] != "VA" {
		return 0, false
	}
	size, err := strconv.Atoi(fields[1])
	h.Stale, h.won = slices.Contains(fields, "X"), slices.Contains(fields, "W")
	h.cas = valueOf(fields, "c")
	flags, flagsErr := strconv.ParseUint(valueOf(fields, "f"), 10, 32)
	ttl, ttlErr := strconv.ParseInt(valueOf(fields, "t"), 10, 64)
	if h.Flags, h.ExpiresAt = uint32(flags), 0; ttl != -1 {
		h.ExpiresAt = max(1, now.Unix()+ttl)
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
