// Package auth checks credentials against a password file of "user:password"
// lines, as -Y and -S name it.
//
// Only digests are kept, and no error quotes a line of the file. A check
// compares with every entry, so its time tells neither whether the user exists
// nor how much of the password was right.
package auth

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/text/textfile"
)

// Passwords is the contents of a password file. It is safe for concurrent use.
type Passwords struct {
	path    string
	reload  sync.Mutex // keeps a slow reload from overwriting a later one
	entries atomic.Pointer[[]entry]
}

// An entry is a user and password from the file, or one attempt to log in.
type entry struct {
	user     digest
	bareUser digest // the user without "@realm"
	password digest
}

type digest [sha256.Size]byte

// Load reads the password file at path. The password is all that follows the
// first colon. A user may have several lines, which lets a password be rotated.
func Load(path string) (*Passwords, error) {
	p := &Passwords{path: path}
	if err := p.Reload(); err != nil {
		return nil, err
	}
	return p, nil
}

// Reload reads the file again. On an error the old passwords stay in force.
func (p *Passwords) Reload() error {
	p.reload.Lock()
	defer p.reload.Unlock()
	lines, err := textfile.Lines(p.path)
	if err != nil {
		return fmt.Errorf("password file %w", err)
	}
	if len(lines) == 0 {
		return fmt.Errorf("password file %q has no users: add a line of the form user:password", p.path)
	}
	var entries []entry
	for _, line := range lines {
		forms, err := parseLine(line.Text)
		if err != nil {
			return fmt.Errorf("password file %q line %d %w", p.path, line.Number, err)
		}
		entries = append(entries, forms...)
	}
	p.entries.Store(&entries)
	return nil
}

// Check reports whether the file has exactly this user and password.
func (p *Passwords) Check(user, password []byte) bool {
	attempt := newEntry(user, password)
	found := 0
	for _, e := range *p.entries.Load() {
		found |= same(e.user, attempt.user) & same(e.password, attempt.password)
	}
	return found == 1
}

// CheckPlain reports whether a SASL PLAIN message (RFC 4616) holds good
// credentials. It ignores the identity to act as, since all users have the
// same rights.
//
// Cyrus SASL adds "@host" to a bare name, so files made for memcached and their
// clients often have a realm on one side only. A name with a realm therefore
// matches the same name without one, but not the same name in another realm.
func (p *Passwords) CheckPlain(message []byte) bool {
	parts := bytes.SplitN(message, []byte{0}, 3)
	if len(parts) != 3 {
		return false
	}
	attempt := newEntry(parts[1], parts[2])
	found := 0
	for _, e := range *p.entries.Load() {
		user := same(e.user, attempt.user) | same(e.bareUser, attempt.user) | same(e.user, attempt.bareUser)
		found |= user & same(e.password, attempt.password)
	}
	return found == 1
}

// parseLine accepts a user or password both with and without the white space around it.
// memcached keeps that space, so a client may send it, but it is usually a typing mistake.
func parseLine(line string) ([]entry, error) {
	user, password, ok := bytes.Cut([]byte(line), []byte(":"))
	if !ok {
		return nil, errors.New("has no colon: write it as user:password")
	}
	trimmedUser, trimmedPassword := bytes.TrimSpace(user), bytes.TrimSpace(password)
	if len(trimmedUser) == 0 || len(trimmedPassword) == 0 {
		return nil, errors.New("has an empty user or password: write it as user:password")
	}
	return slices.Compact([]entry{newEntry(user, password), newEntry(trimmedUser, trimmedPassword)}), nil
}

func newEntry(user, password []byte) entry {
	bare := user
	if at := bytes.LastIndexByte(user, '@'); at > 0 {
		bare = user[:at]
	}
	return entry{user: sha256.Sum256(user), bareUser: sha256.Sum256(bare), password: sha256.Sum256(password)}
}

// same is 1 if a equals b and 0 if not, in constant time.
func same(a, b digest) int {
	return subtle.ConstantTimeCompare(a[:], b[:])
}
