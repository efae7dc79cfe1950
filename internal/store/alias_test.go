package store

import (
	"fmt"
	"net/url"
	"path/filepath"
	"testing"
)

// startOn starts a server with the default memory file of a listener.
func (m *machine) startOn(listener string, f flags) *machine {
	m.t.Helper()
	m.listener, m.memory = listener, filepath.Join(filepath.Dir(m.memory), url.PathEscape(listener)+".cache")
	o := m.options(f)
	o.NamedByListener = true
	must(m.t, m.tryStart(o))
	must(m.t, m.store.WaitLoaded(m.t.Context()))
	return m
}

func TestSameClients(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"1", "1"}: true, {"1", "1@all"}: true, {"1", "1@0.0.0.0"}: true, {"1", "1@localhost"}: true,
		{"1@10.0.0.1", "1@0.0.0.0"}: true, {"1@::1", "1@::"}: true, {"/s", "/s"}: true,
		{"", ""}: false, {"", "1@all"}: false, {"1", "2@all"}: false, {"1", "udp-1@all"}: false, {"1", "1@::1"}: false,
		{"1@10.0.0.1", "1@10.0.0.2"}: false, {"1@::", "1@0.0.0.0"}: false, {"/s", "/s@all"}: false,
	} {
		if sameClients(pair[0], pair[1]) != want || sameClients(pair[1], pair[0]) != want {
			t.Errorf("%q: want %v", pair, want)
		}
	}
}

func TestForgottenAddressBringsNoOldValueBack(t *testing.T) {
	for _, usual := range []flags{withNone, withDir, withFlash} {
		for _, odd := range []flags{withNone, {ephemeral: true}} {
			for _, event := range []string{"restart", "reboot", "reboot with the disks away"} {
				t.Run(fmt.Sprint(usual, odd, event), func(t *testing.T) {
					t.Parallel()
					m := newMachine(t)
					between := func(away bool) {
						if m.stop(); event != "restart" {
							m.reboot()
						}
						m.volumes["a"].unmounted.Store(away)
						m.volumes["flash"].unmounted.Store(away)
					}
					m.startOn("11211@all", usual).set("key", "old")
					between(event == "reboot with the disks away")
					m.startOn("11211", odd).set("key", "new")
					between(false)
					m.startOn("11211@all", usual).expect("key", "")
				})
			}
		}
	}
}

func TestServerKeepsItsSaveWhenItsAddressWidens(t *testing.T) {
	t.Parallel()
	m := newMachine(t).startOn("11211", withDir).set("key", "old").stop()
	m.startOn("11211@all", withDir).expect("key", "old").set("key", "new").stop()
	m.startOn("11211", withDir).expect("key", "new").stop().reboot()
	m.startOn("11211@all", withDir).expect("key", "new")
}

func TestAliasKnowsOfAnOutdatedSave(t *testing.T) {
	t.Parallel()
	m := newMachine(t).startOn("11211", withDir).set("key", "old").stop().reboot()
	m.volumes["a"].unmounted.Store(true)
	m.startOn("11211", withNone).set("key", "new").stop().reboot()
	m.volumes["a"].unmounted.Store(false)
	m.startOn("11211@all", withDir).expect("key", "")
}

func TestServersOnTwoAddressesOfAPortStayWarm(t *testing.T) {
	t.Parallel()
	m := newMachine(t).startOn("11211@all", withDir).stop()
	servers := []struct {
		listener string
		flags
	}{{"11211@10.0.0.1", withDir}, {"11211@10.0.0.2", flags{dir: dirB, role: Server}}}
	for _, s := range servers {
		m.startOn(s.listener, s.flags).set("key", s.listener).stop()
	}
	for _, s := range servers {
		m.startOn(s.listener, s.flags).expect("key", s.listener).stop().reboot()
	}
}

func TestAliasInUseIsLeftAlone(t *testing.T) {
	t.Parallel()
	m := newMachine(t).startOn("11211", withDir).set("key", "kept")
	running := m.store
	m.startOn("11211@all", withNone).stop()
	m.store = running
	m.stop().reboot().startOn("11211", withDir).expect("key", "kept")
}
