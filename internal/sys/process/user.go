package process

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/user"
	"strconv"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

type identity struct{ uid, gid int }

// becomeUser gives up root for good. The syscall package makes each call on every thread.
func becomeUser(name string) error {
	id, err := lookupUser(name)
	if err != nil {
		return err
	}
	if id.uid == 0 {
		return nil
	}
	// A user namespace may forbid setgroups, which is harmless with no groups to drop.
	if groups, err := os.Getgroups(); err != nil || len(groups) > 0 {
		if err := unix.Setgroups(nil); err != nil {
			return fmt.Errorf("-u %q: cannot drop root's groups: %w", name, err)
		}
	}
	// The group goes first: without root it could no longer be changed.
	if err := unix.Setgid(id.gid); err != nil {
		return fmt.Errorf("-u %q: cannot become gid %d: %w", name, id.gid, err)
	}
	if err := unix.Setuid(id.uid); err != nil {
		return fmt.Errorf("-u %q: cannot become uid %d: %w", name, id.uid, err)
	}
	return nil
}

// lookupUser finds a name or a numeric id. Containers often run as an id that
// has no account; it gets the group of the same number.
func lookupUser(name string) (identity, error) {
	account, err := user.Lookup(name)
	if err != nil {
		uid, parseErr := strconv.ParseUint(name, 10, 32)
		// To the kernel the highest id means "no change".
		if parseErr != nil || uid == math.MaxUint32 {
			return identity{}, fmt.Errorf("-u %q: %w: create the user, or give a numeric id", name, err)
		}
		account, err = user.LookupId(strconv.Itoa(int(uid)))
		if err != nil {
			account = &user.User{Uid: name, Gid: name}
		}
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	return identity{uid: uid, gid: gid}, errors.Join(uidErr, gidErr)
}
