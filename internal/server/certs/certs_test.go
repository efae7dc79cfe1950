package certs

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestWhoGetsIn(t *testing.T) {
	trusted := newIdentity(t, "trusted")
	clients := [3]identity{{}, trusted, newIdentity(t, "stranger")}
	o := newOptions(t, newIdentity(t, "server"), trusted)
	for _, c := range []struct {
		policy Policy
		mode   VerifyMode
		want   [3]bool // no certificate, trusted, stranger
	}{
		{DefaultTLS, VerifyNone, [3]bool{true, true, true}},
		{DefaultTLS, VerifyIfGiven, [3]bool{true, true, false}},
		{DefaultTLS, VerifyRequired, [3]bool{false, true, false}},
		{DefaultTLS, VerifyOnce, [3]bool{false, true, false}},
		{BasicTLS, VerifyRequired, [3]bool{true, true, true}},
		{MutualTLS, VerifyNone, [3]bool{false, true, false}},
	} {
		o.VerifyMode = c.mode
		server := mustLoad(t, o).ServerConfig(c.policy)
		for i, client := range clients {
			if _, err := connect(t, server, clientWith(client)); (err == nil) != c.want[i] {
				t.Errorf("policy %d, mode %d, client %d: got %v", c.policy, c.mode, i, err)
			}
		}
	}
	if mustLoad(t, o).ServerConfig(NoTLS) != nil {
		t.Error("a plain listener got a TLS configuration")
	}
}

func TestNoAuthorityMeansNoneRatherThanTheSystems(t *testing.T) {
	id := newIdentity(t, "server")
	o := newOptions(t, id, id)
	o.CAFile = ""
	config, err := mustLoad(t, o).ServerConfig(MutualTLS).GetConfigForClient(nil)
	check(t, err)
	if !config.ClientCAs.Equal(x509.NewCertPool()) {
		t.Error("the pool of client authorities is not empty")
	}
}

func TestReload(t *testing.T) {
	first, second := newIdentity(t, "first"), newIdentity(t, "second")
	o := newOptions(t, first, first)
	now := time.Unix(100, 0)
	store, err := Load(o, func() time.Time { return now })
	check(t, err)
	server := store.ServerConfig(DefaultTLS)
	expect := func(name string, loadedAt int64) {
		t.Helper()
		state, err := connect(t, server, clientWith(identity{}))
		check(t, err)
		if got := state.PeerCertificates[0].Subject.CommonName; got != name || store.LoadedAt().Unix() != loadedAt {
			t.Errorf("serving %q loaded at %d, want %q at %d", got, store.LoadedAt().Unix(), name, loadedAt)
		}
	}

	now = time.Unix(200, 0)
	save(t, o.ChainFile, second.certPEM)
	if store.Reload() == nil {
		t.Error("a certificate was loaded with another's key")
	}
	expect("first", 100)
	save(t, o.KeyFile, second.keyPEM)
	check(t, store.Reload())
	expect("second", 200)
}

func TestSessionsResumeOnlyWithTheCacheAndWhileTrusted(t *testing.T) {
	id := newIdentity(t, "both")
	for _, cache := range []bool{false, true} {
		o := newOptions(t, id, id)
		o.SessionCache = cache
		store := mustLoad(t, o)
		server, client := store.ServerConfig(MutualTLS), clientWith(id)
		client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		for attempt := range 2 {
			state, err := connect(t, server, client)
			if err != nil || state.DidResume != (cache && attempt == 1) {
				t.Errorf("cache %v, attempt %d: resumed %v, %v", cache, attempt, state.DidResume, err)
			}
			check(t, store.Reload())
		}
		save(t, o.CAFile, newIdentity(t, "other").certPEM)
		check(t, store.Reload())
		if _, err := connect(t, server, client); err == nil {
			t.Errorf("cache %v: a client got in after its authority was removed", cache)
		}
	}
}

func TestVersionAndCiphersAreEnforced(t *testing.T) {
	id := newIdentity(t, "server")
	o := newOptions(t, id, id)
	o.Ciphers = "ECDHE-ECDSA-AES256-GCM-SHA384"
	client := clientWith(identity{})
	client.MaxVersion = tls.VersionTLS12
	state, err := connect(t, mustLoad(t, o).ServerConfig(DefaultTLS), client)
	if err != nil || state.CipherSuite != tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384 {
		t.Errorf("got %s, %v", tls.CipherSuiteName(state.CipherSuite), err)
	}
	o.MinVersion = tls.VersionTLS13
	if _, err := connect(t, mustLoad(t, o).ServerConfig(DefaultTLS), client); err == nil {
		t.Error("TLS 1.2 passed a minimum of 1.3")
	}
}

func TestFormsOfFiles(t *testing.T) {
	id := newIdentity(t, "server")
	for _, c := range []struct {
		name    string
		change  func(*Options)
		wantErr string
	}{
		{"key in the chain's file", func(o *Options) { o.KeyFile = ""; save(t, o.ChainFile, id.keyPEM+id.certPEM) }, ""},
		{"DER key", func(o *Options) { o.KeyFormat = DER; save(t, o.KeyFile, string(id.keyDER)) }, ""},
		{"saved on Windows", func(o *Options) { save(t, o.ChainFile, "\uFEFF"+strings.ReplaceAll(id.certPEM, "\n", "\r\n")) }, ""},
		{"no chain", func(o *Options) { check(t, os.Remove(o.ChainFile)) }, `chain" cannot be read`},
		{"no key", func(o *Options) { check(t, os.Remove(o.KeyFile)) }, `key" cannot be read`},
		{"no authority", func(o *Options) { check(t, os.Remove(o.CAFile)) }, `ca" cannot be read`},
		{"empty authority", func(o *Options) { save(t, o.CAFile, "") }, "holds no certificate"},
		{"passphrase", func(o *Options) { save(t, o.KeyFile, "-----BEGIN ENCRYPTED PRIVATE KEY-----") }, "has a passphrase"},
		{"files swapped", func(o *Options) { o.ChainFile, o.KeyFile = o.KeyFile, o.ChainFile }, "not a certificate and its key"},
		{"no cipher", func(o *Options) { o.Ciphers = "RC4" }, "selects no cipher"},
	} {
		o := newOptions(t, id, id)
		c.change(&o)
		_, err := Load(o, time.Now)
		if (err == nil) != (c.wantErr == "") || !strings.Contains(fmt.Sprint(err), c.wantErr) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.wantErr)
		}
	}
}

func TestParseCiphers(t *testing.T) {
	for _, c := range []struct {
		list    string
		count   int
		skipped []string
	}{
		{"", 0, nil},
		{"HIGH:!aNULL:!MD5", 14, nil},
		{"ECDHE+AESGCM", 4, nil},
		{"ECDHE+AESGCM:DHE-RSA-AES128-GCM-SHA256:@STRENGTH", 4, []string{"DHE-RSA-AES128-GCM-SHA256", "@STRENGTH"}},
		{"!kRSA:ALL", 10, nil},
		{"ALL:-SHA1:AES128-SHA", 9, nil},
		{"CHACHA20 +AES", 2, nil},
		{"TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256", 1, nil},
	} {
		ids, skipped, err := ParseCiphers(c.list)
		if err != nil || len(ids) != c.count || !slices.Equal(skipped, c.skipped) {
			t.Errorf("%q: got %d suites, skipped %q, %v", c.list, len(ids), skipped, err)
		}
	}
	for _, list := range []string{"nonsense", "!ALL:HIGH", ":", "!"} {
		if _, _, err := ParseCiphers(list); err == nil {
			t.Errorf("%q was accepted", list)
		}
	}
}

func TestSettings(t *testing.T) {
	o := DefaultOptions()
	o.Enabled, o.ChainFile, o.VerifyMode = true, "chain.pem", VerifyRequired
	const want = "[{ssl_enabled yes} {ssl_chain_cert chain.pem} {ssl_key NULL} {ssl_verify_mode 3} {ssl_keyformat 1} " +
		"{ssl_ciphers NULL} {ssl_ca_cert NULL} {ssl_wbuf_size 16384} {ssl_session_cache no} {ssl_kernel_tls no} " +
		"{ssl_min_version tlsv1.2}]"
	if got := fmt.Sprint(o.Settings()); got != want {
		t.Errorf("got %s", got)
	}
}
