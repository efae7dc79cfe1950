// Package takeover passes a running server's lock, sockets and connections to
// another process, over a Unix socket beside the cache file.
//
//	old                                new
//	offer: version, sockets,
//	protection, TLS tickets    ->
//	(still serving)                    binds what else it needs, maps the file
//	                           <-      ready: version
//	stops serving
//	connections                ->
//	                           <-      received
//	the lock                   ->      starts serving
//	                           <-      serving
//	exits
//
// Sending the lock is the commit. Before it, any failure leaves the old server
// carrying on; after it, the old one writes again only if the new one ends without
// serving, and once it has taken the lock anew. So exactly one process writes at
// any moment, and a kill on either side leaves a file that starts warm.
//
// Version 1 has no protection in its offer, and closes the link in place of "serving".
package takeover

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/certs"
	"github.com/warmcached/warmcached/internal/server/listen"
)

// The two sides are different releases. Each names the newest version that it
// speaks and the oldest; they use the newest that both do.
const (
	newestVersion = 2
	oldestVersion = 1
)

const (
	// offerTimeout bounds the wait for an answer from a server that is still serving.
	offerTimeout = 10 * time.Second
	// readyTimeout bounds a successor's preparation, during which clients are served.
	readyTimeout = 10 * time.Minute
	// maxUnpackSteps bounds the steps allowed for taking in the connections' buffers.
	maxUnpackSteps = 10
	// stopTimeout bounds the old server's stopping, TLS clients' last requests included.
	stopTimeout = time.Minute
	// noTimeout is for a successor that has the lock: giving up on it would help nobody.
	noTimeout = 100 * 365 * 24 * time.Hour
)

// stepTimeout bounds each step of the pause, during which clients are not served. Tests raise
// it through the environment, since on an overloaded machine any step can take longer.
var stepTimeout = func() time.Duration {
	if timeout, err := time.ParseDuration(os.Getenv("_WARMCACHED_TAKEOVER_STEP")); err == nil {
		return timeout
	}
	return time.Second
}()

// ErrNoServer says that no server is running on the file.
var ErrNoServer = errors.New("no server to take over from")

var errDryRun = errors.New("it was only --check-config")

// message is every message of the handover. Descriptors travel with it.
type message struct {
	Newest, Oldest int
	PID            int
	Refusal        string
	DryRun         bool              // with a Refusal in place of ready: it was only a check
	Sockets        []string          // offer: the names, one for each descriptor
	Protection     Protection        // offer
	TicketKeys     []certs.TicketKey // offer; 0.2.0 neither sends nor reads them
	Connections    []server.State    // one for each descriptor
}

func hello() message {
	return message{Newest: newestVersion, Oldest: oldestVersion, PID: os.Getpid()}
}

func (m *message) check() error {
	switch {
	case m.DryRun:
		return errDryRun
	case m.Refusal != "":
		return errors.New(m.Refusal)
	case min(m.Newest, newestVersion) < max(m.Oldest, oldestVersion):
		return fmt.Errorf("it speaks versions %d to %d of the handover, and this program %d to %d: stop one and start the other instead",
			m.Oldest, m.Newest, oldestVersion, newestVersion)
	}
	return nil
}

// checkPeer asks the kernel who is at the other end.
func checkPeer(conn *net.UnixConn, allowed func(uid int) bool) error {
	uid, err := socketPeerUID(listen.Descriptor(conn))
	if err == nil && !allowed(uid) {
		err = fmt.Errorf("user %d may not take part in a takeover with user %d", uid, os.Geteuid())
	}
	return err
}

func sameUserOrRoot(uid int) bool { return uid == 0 || uid == os.Geteuid() }
