package certs

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
)

// A suite is a TLS 1.2 cipher suite with the OpenSSL words that select it.
type suite struct {
	id       uint16
	name     string
	keywords string
}

const (
	ecdheECDSA = "ECDHE EECDH ECDH kECDHE kEECDH ECDSA aECDSA "
	ecdheRSA   = "ECDHE EECDH ECDH kECDHE kEECDH aRSA "
	plainRSA   = "RSA kRSA aRSA "
	aes128GCM  = "AES AES128 AESGCM TLSv1.2"
	aes256GCM  = "AES AES256 AESGCM TLSv1.2"
	chacha20   = "CHACHA20 TLSv1.2"
	aes128CBC  = "AES AES128 CBC SHA SHA1"
	aes256CBC  = "AES AES256 CBC SHA SHA1"
	everySuite = "ALL DEFAULT HIGH"
)

// suites are those of crypto/tls, less RC4, 3DES and CBC with SHA-256, which it cannot make safe.
var suites = []suite{
	{tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "ECDHE-ECDSA-AES128-GCM-SHA256", ecdheECDSA + aes128GCM},
	{tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, "ECDHE-ECDSA-AES256-GCM-SHA384", ecdheECDSA + aes256GCM},
	{tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-ECDSA-CHACHA20-POLY1305", ecdheECDSA + chacha20},
	{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA, "ECDHE-ECDSA-AES128-SHA", ecdheECDSA + aes128CBC},
	{tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA, "ECDHE-ECDSA-AES256-SHA", ecdheECDSA + aes256CBC},
	{tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, "ECDHE-RSA-AES128-GCM-SHA256", ecdheRSA + aes128GCM},
	{tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, "ECDHE-RSA-AES256-GCM-SHA384", ecdheRSA + aes256GCM},
	{tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-RSA-CHACHA20-POLY1305", ecdheRSA + chacha20},
	{tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, "ECDHE-RSA-AES128-SHA", ecdheRSA + aes128CBC},
	{tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA, "ECDHE-RSA-AES256-SHA", ecdheRSA + aes256CBC},
	{tls.TLS_RSA_WITH_AES_128_GCM_SHA256, "AES128-GCM-SHA256", plainRSA + aes128GCM},
	{tls.TLS_RSA_WITH_AES_256_GCM_SHA384, "AES256-GCM-SHA384", plainRSA + aes256GCM},
	{tls.TLS_RSA_WITH_AES_128_CBC_SHA, "AES128-SHA", plainRSA + aes128CBC},
	{tls.TLS_RSA_WITH_AES_256_CBC_SHA, "AES256-SHA", plainRSA + aes256CBC},
}

// ParseCiphers returns the suites that an OpenSSL cipher list selects, or nil
// for an empty list. As OpenSSL does, it skips a term that selects nothing, and
// fails only if no suite is left. Order has no effect: crypto/tls has its own.
func ParseCiphers(list string) (ids []uint16, skipped []string, err error) {
	if list == "" {
		return nil, nil, nil
	}
	chosen, banned := map[uint16]bool{}, map[uint16]bool{}
	for _, term := range strings.FieldsFunc(list, func(r rune) bool { return r == ':' || r == ' ' }) {
		matches := selectSuites(strings.TrimLeft(term, "!-"))
		switch term[0] {
		case '+': // only reorders
		case '!':
			setAll(banned, matches, true)
		case '-':
			setAll(chosen, matches, false)
		default:
			setAll(chosen, matches, true)
			if len(matches) == 0 {
				skipped = append(skipped, term)
			}
		}
	}
	for _, s := range suites {
		if chosen[s.id] && !banned[s.id] {
			ids = append(ids, s.id)
		}
	}
	if len(ids) == 0 {
		return nil, nil, fmt.Errorf("%q selects no cipher that warmcached has: try ECDHE+AESGCM", list)
	}
	return ids, skipped, nil
}

// selectSuites returns the suites that match every word of a term such as "ECDHE+AESGCM".
func selectSuites(term string) []suite {
	words := strings.Split(term, "+")
	return slices.DeleteFunc(slices.Clone(suites), func(s suite) bool {
		known := append(strings.Fields(everySuite+" "+s.keywords), s.name, tls.CipherSuiteName(s.id))
		return slices.ContainsFunc(words, func(word string) bool { return !slices.Contains(known, word) })
	})
}

func setAll(set map[uint16]bool, members []suite, value bool) {
	for _, s := range members {
		set[s.id] = value
	}
}
