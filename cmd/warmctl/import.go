package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/dump"
	"github.com/warmcached/warmcached/internal/edit"
	"github.com/warmcached/warmcached/internal/importer"
	"github.com/warmcached/warmcached/internal/textfile"
)

const passwordVariable = "WARMCTL_PASSWORD"

type importVerb struct {
	writing
	From    string        `required:"" placeholder:"HOST:PORT" help:"The memcached to copy, or the path of its Unix socket."`
	Rate    uint32        `placeholder:"N" help:"Fetch at most so many items a second."`
	Timeout time.Duration `default:"30s" help:"How long to wait for any one answer."`

	User         string `help:"Log in to a server that runs with -Y."`
	PasswordFile string `placeholder:"PATH" help:"The file that holds the password; without it, WARMCTL_PASSWORD does."`

	TLS           bool   `name:"tls" help:"Connect with TLS. The flags below imply it."`
	TLSCA         string `name:"tls-ca" placeholder:"PATH" help:"Trust these authorities (PEM) in place of the system's."`
	TLSCert       string `name:"tls-cert" and:"client" placeholder:"PATH" help:"A client certificate (PEM)."`
	TLSKey        string `name:"tls-key" and:"client" placeholder:"PATH" help:"Its key (PEM)."`
	TLSServerName string `name:"tls-server-name" placeholder:"NAME" help:"The name in the server's certificate, if it is not HOST."`
	layoutFlags
}

type imported struct {
	edit.Loaded
	importer.Tally
}

func (v *importVerb) Run(c *console) error {
	options, err := v.options(c)
	if err != nil {
		return err
	}
	var source *importer.Source
	loaded, err := v.editor(c).Load(func() (_ dump.Reader, err error) {
		source, err = importer.Open(options)
		return source, err
	}, v.layout())
	if source != nil {
		source.Close()
	}
	if err != nil {
		return err
	}
	return show(c, v.JSON, imported{loaded, source.Tally()}, func(w io.Writer, i imported) {
		printLoaded(w, i.Loaded)
		printIfAny(w, i.VanishedKeys, "key", "went from the source during the import")
		printIfAny(w, i.UnreachableKeys, "key", "could not be asked for in the text protocol")
	})
}

func (v *importVerb) options(c *console) (o importer.Options, err error) {
	o = importer.Options{Address: v.From, User: v.User, Rate: int(v.Rate), Timeout: v.Timeout, Clock: c.clock, Progress: c.progress}
	if v.Timeout <= 0 {
		return o, errors.New("--timeout must be more than zero")
	}
	if o.Password, err = v.password(); err != nil {
		return o, err
	}
	if v.TLS || v.TLSCA+v.TLSCert+v.TLSServerName != "" {
		o.TLS, err = v.tlsConfig()
	}
	return o, err
}

func (v *importVerb) password() (password string, err error) {
	if password = os.Getenv(passwordVariable); v.PasswordFile != "" {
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

func (v *importVerb) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{ServerName: v.TLSServerName}
	if v.TLSCA != "" {
		pem, err := textfile.Read(v.TLSCA)
		if err != nil {
			return nil, fmt.Errorf("--tls-ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(pem)) {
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
