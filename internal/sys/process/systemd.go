package process

import (
	"fmt"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// NotifyReady tells systemd that the server is serving, at start or after a
// reload. It names this process as the main one, which is how a successor takes
// the service over. Outside systemd it does nothing, like the others.
func NotifyReady() error {
	return notify(fmt.Sprintf("%s\nMAINPID=%d", daemon.SdNotifyReady, os.Getpid()))
}

// NotifyReloading tells systemd that a reload has begun. NotifyReady ends it.
func NotifyReloading() error {
	return notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
}

// NotifyStopping tells systemd that the service is ending. A server that has
// handed over to a successor must not call it.
func NotifyStopping() error {
	return notify(daemon.SdNotifyStopping)
}

// NotifyStillStopping asks systemd to wait at least this much longer before it kills
// a service that is stopping.
func NotifyStillStopping(extension time.Duration) error {
	return notify(fmt.Sprintf("EXTEND_TIMEOUT_USEC=%d", extension.Microseconds()))
}

func notify(state string) error {
	// NOTIFY_SOCKET stays set, for later messages and for a successor.
	if _, err := daemon.SdNotify(false, state); err != nil {
		return fmt.Errorf("cannot notify systemd: %w", err)
	}
	return nil
}
