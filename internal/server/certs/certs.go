// Package certs turns the -o ssl_* options into crypto/tls server
// configurations whose certificates can be replaced while serving.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/text/textfile"
)

// Store holds the server's certificate and the authorities for clients'.
// It is safe for concurrent use.
type Store struct {
	options Options
	suites  []uint16
	now     func() time.Time
	reload  sync.Mutex // keeps a slow reload from overwriting a later one
	current atomic.Pointer[credentials]
	tickets ticketKeys
}

// credentials is the certificates that one load read. It never changes, so a handshake sees a
// certificate and authorities that belong together.
type credentials struct {
	certificate tls.Certificate
	clientCAs   *x509.CertPool
	loadedAt    time.Time
}

// Load reads the files that options names. The now function gives the time of each load.
func Load(options Options, now func() time.Time) (*Store, error) {
	suites, _, err := ParseCiphers(options.Ciphers)
	if err != nil {
		return nil, fmt.Errorf("ssl_ciphers %w", err)
	}
	s := &Store{options: options, suites: suites, now: now}
	if err := s.Reload(); err != nil {
		return nil, err
	}
	return s, nil
}

// Reload reads the files again, for the handshakes that follow. On an error
// the old certificates stay in use.
func (s *Store) Reload() error {
	s.reload.Lock()
	defer s.reload.Unlock()
	certificate, err := loadCertificate(s.options)
	if err != nil {
		return err
	}
	clientCAs, err := loadAuthorities(s.options.CAFile)
	if err != nil {
		return err
	}
	s.current.Store(&credentials{certificate: certificate, clientCAs: clientCAs, loadedAt: s.now()})
	return nil
}

// LoadedAt returns the time of the last load that succeeded.
func (s *Store) LoadedAt() time.Time {
	return s.current.Load().loadedAt
}

// ServerConfig returns the configuration for one listener, or nil for NoTLS.
// It follows reloads.
func (s *Store) ServerConfig(policy Policy) *tls.Config {
	if policy == NoTLS {
		return nil
	}
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		loaded := s.current.Load()
		config := &tls.Config{
			Certificates:           []tls.Certificate{loaded.certificate},
			ClientCAs:              loaded.clientCAs,
			ClientAuth:             s.options.ClientAuth(policy),
			CipherSuites:           s.suites,
			MinVersion:             s.options.MinVersion,
			SessionTicketsDisabled: !s.options.SessionCache,
		}
		if s.options.SessionCache {
			config.SetSessionTicketKeys(s.ticketKeysFor(config.ClientAuth))
		}
		return config, nil
	}}
}

func loadCertificate(o Options) (tls.Certificate, error) {
	chain, err := textfile.Read(o.ChainFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("ssl_chain_cert %w", err)
	}
	keyFile := cmp.Or(o.KeyFile, o.ChainFile)
	key, err := readKey(keyFile, o.KeyFormat)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("ssl_key %w", err)
	}
	certificate, err := tls.X509KeyPair([]byte(chain), key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("ssl_chain_cert %q and ssl_key %q are not a certificate and its key: %w",
			o.ChainFile, keyFile, err)
	}
	return certificate, nil
}

// readKey returns the private key as PEM.
func readKey(path string, format KeyFormat) ([]byte, error) {
	if format == DER {
		der, err := textfile.ReadBytes(path)
		if err != nil {
			return nil, err
		}
		return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
	}
	key, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	if strings.Contains(key, "BEGIN ENCRYPTED PRIVATE KEY") || strings.Contains(key, "Proc-Type: 4,ENCRYPTED") {
		return nil, fmt.Errorf("%q has a passphrase: remove it with openssl pkey", path)
	}
	return []byte(key), nil
}

// loadAuthorities never returns a nil pool: to crypto/tls that means the
// system's roots, which would let in anyone with a public certificate.
func loadAuthorities(path string) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if path == "" {
		return pool, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("ssl_ca_cert %w", err)
	}
	if !pool.AppendCertsFromPEM([]byte(text)) {
		return nil, fmt.Errorf("ssl_ca_cert %q holds no certificate: give a PEM file", path)
	}
	return pool, nil
}
