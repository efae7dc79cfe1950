package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/importer"
	"github.com/warmcached/warmcached/internal/text/textfile"
)

const passwordVariable = "WARMCTL_PASSWORD"

// connectionFlags say how to talk to a running server.
type connectionFlags struct {
	Timeout time.Duration `default:"30s" help:"How long to wait for any one answer."`

	User         string `help:"Log in to a server that runs with -Y, or with -S (SASL PLAIN)."`
	PasswordFile string `placeholder:"PATH" help:"The file that holds the password; without it, WARMCTL_PASSWORD does."`

	TLS           bool   `name:"tls" help:"Connect with TLS. The flags below imply it."`
	TLSCA         string `name:"tls-ca" placeholder:"PATH" help:"Trust these authorities (PEM) in place of the system's."`
	TLSCert       string `name:"tls-cert" and:"client" placeholder:"PATH" help:"A client certificate (PEM)."`
	TLSKey        string `name:"tls-key" and:"client" placeholder:"PATH" help:"Its key (PEM)."`
	TLSServerName string `name:"tls-server-name" placeholder:"NAME" help:"The name in the server's certificate, if it is not HOST."`
}

// options returns all but the server's address.
func (v *connectionFlags) options() (o importer.Options, err error) {
	o = importer.Options{User: v.User, Timeout: v.Timeout}
	if v.Timeout <= 0 {
		return o, errors.New("--timeout must be more than zero")
	}
	if o.Password, err = v.password(); err != nil {
		return o, err
	}
	if v.wantsTLS() {
		o.TLS, err = v.tlsConfig()
	}
	return o, err
}

func (v *connectionFlags) wantsTLS() bool { return v.TLS || v.TLSCA+v.TLSCert+v.TLSServerName != "" }

func (v *connectionFlags) password() (password string, err error) {
	password = os.Getenv(passwordVariable)
	if v.PasswordFile != "" {
		password, err = textfile.Read(v.PasswordFile)
		password, _, _ = strings.Cut(password, "\n")
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("--password-file: %w", err)
	case v.User == "" && v.PasswordFile != "":
		return "", errors.New("--password-file needs --user")
	case v.User != "" && password == "":
		return "", errors.New("--user needs a password: put it on the first line of --password-file, or in " + passwordVariable)
	}
	return password, nil
}

func (v *connectionFlags) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: v.TLSServerName}
	if v.TLSCA != "" {
		pem, err := textfile.Read(v.TLSCA)
		if err != nil {
			return nil, fmt.Errorf("--tls-ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM([]byte(pem)) {
			return nil, fmt.Errorf("--tls-ca: %q holds no certificate in PEM", v.TLSCA)
		}
	}
	if v.TLSCert != "" {
		certificate, err := tls.LoadX509KeyPair(v.TLSCert, v.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}
