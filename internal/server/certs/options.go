package certs

import (
	"cmp"
	"crypto/tls"
	"strconv"
	"strings"
)

// Options are the -o ssl_* options. Start from DefaultOptions.
type Options struct {
	Enabled      bool   // -Z
	ChainFile    string // the server's certificate, then its intermediates
	KeyFile      string // empty if the key is in ChainFile
	KeyFormat    KeyFormat
	CAFile       string // the authorities that client certificates must come from
	VerifyMode   VerifyMode
	Ciphers      string // an OpenSSL cipher list for TLS 1.2 and older; empty for Go's choice
	SessionCache bool   // let clients resume sessions
	MinVersion   uint16 // a tls.VersionTLS constant
	// WriteBufferBytes is the most bytes of answers in one record. TLS itself allows 16 KiB.
	WriteBufferBytes int
}

// DefaultOptions returns memcached's defaults, with TLS off.
func DefaultOptions() Options {
	return Options{KeyFormat: PEM, MinVersion: tls.VersionTLS12, WriteBufferBytes: 16 << 10}
}

// KeyFormat is the encoding of the key file, numbered as ssl_keyformat has it.
type KeyFormat int

// The key formats.
const (
	PEM KeyFormat = 1
	DER KeyFormat = 2
)

// VerifyMode is what is asked of clients, numbered as ssl_verify_mode has it.
type VerifyMode int

// The verify modes. The last two act alike, as we never renegotiate.
const (
	VerifyNone VerifyMode = iota
	VerifyIfGiven
	VerifyRequired
	VerifyOnce
)

// Policy is one listener's use of TLS.
type Policy int

// The policies, with the prefix in -l that selects each.
const (
	NoTLS      Policy = iota // "notls:", or no -Z
	DefaultTLS               // no prefix: VerifyMode decides on client certificates
	BasicTLS                 // "btls:": never ask for a client certificate
	MutualTLS                // "mtls:": always require one
)

// ClientAuth returns what a listener with this policy asks of its clients.
func (o Options) ClientAuth(policy Policy) tls.ClientAuthType {
	switch {
	case policy == MutualTLS, policy == DefaultTLS && o.VerifyMode >= VerifyRequired:
		return tls.RequireAndVerifyClientCert
	case policy == DefaultTLS && o.VerifyMode == VerifyIfGiven:
		return tls.VerifyClientCertIfGiven
	}
	return tls.NoClientCert
}

// Setting is a line of "stats settings".
type Setting struct{ Name, Value string }

// Settings returns the ssl_* lines of "stats settings", in memcached's order and spelling.
func (o Options) Settings() []Setting {
	yesNo := map[bool]string{true: "yes", false: "no"}
	// memcached shows OpenSSL's flag bits, not the number that it was given.
	verifyBits := 1<<o.VerifyMode - 1
	return []Setting{
		{"ssl_enabled", yesNo[o.Enabled]},
		{"ssl_chain_cert", cmp.Or(o.ChainFile, "NULL")},
		{"ssl_key", cmp.Or(o.KeyFile, "NULL")},
		{"ssl_verify_mode", strconv.Itoa(verifyBits)},
		{"ssl_keyformat", strconv.Itoa(int(o.KeyFormat))},
		{"ssl_ciphers", cmp.Or(o.Ciphers, "NULL")},
		{"ssl_ca_cert", cmp.Or(o.CAFile, "NULL")},
		{"ssl_wbuf_size", strconv.Itoa(o.WriteBufferBytes)},
		{"ssl_session_cache", yesNo[o.SessionCache]},
		{"ssl_kernel_tls", "no"}, // crypto/tls has no kernel offload
		{"ssl_min_version", strings.Replace(tls.VersionName(o.MinVersion), "TLS ", "tlsv", 1)},
	}
}
