package process

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
)

func TestNotifications(t *testing.T) {
	t.Chdir(t.TempDir()) // a relative name fits in a socket address however deep the folder is
	systemd, err := net.ListenPacket("unixgram", "notify")
	check(t, err)
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", "notify")
	for want, send := range map[string]func() error{
		fmt.Sprint("READY=1\nMAINPID=", os.Getpid()): NotifyReady,
		"RELOADING=1\n": NotifyReloading,
		"STOPPING=1":    NotifyStopping,
	} {
		check(t, send())
		message := make([]byte, 100)
		n, _, err := systemd.ReadFrom(message)
		if err != nil || !strings.HasPrefix(string(message[:n]), want) {
			t.Errorf("got %q, %v; want %q", message[:n], err, want)
		}
	}
	t.Setenv("NOTIFY_SOCKET", "absent")
	if NotifyReady() == nil {
		t.Error("a missing socket went unreported")
	}
	t.Setenv("NOTIFY_SOCKET", "")
	check(t, NotifyReady())
}
