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

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/importer"
	"github.com/warmcached/warmcached/internal/text/textfile"
)

const passwordVariable = "WARMCTL_PASSWORD"

type importVerb struct {
	writing
	From    string        `required:"" placeholder:"HOST[:PORT]" help:"The memcached to copy, by default on port 11211, or the path of its Unix socket."`
	Rate    uint32        `placeholder:"N" help:"Fetch at most so many items a second."`
	Timeout time.Duration `default:"30s" help:"How long to wait for any one answer."`

	KeysFrom path           `placeholder:"PATH" help:"Copy only the keys in this file, one a line; - is standard input. A source with SASL needs it."`
	TTL      *time.Duration `name:"ttl" placeholder:"TIME" help:"The longest that an item may live, or 0 for no limit. A source with SASL needs it."`

	User         string `help:"Log in to a server that runs with -Y, or with -S (SASL PLAIN)."`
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
	if options.Keys, err = readKeyList(v.KeysFrom); err != nil {
		return err
	}
	defer options.Keys.Close()
	var source *importer.Source
	loaded, err := v.load(c, func() (_ dump.Reader, err error) {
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
		if v.KeysFrom == "" {
			printIfAny(w, i.VanishedKeys, "key", "went from the source during the import")
		} else {
			printIfAny(w, i.VanishedKeys, "key", "had no item")
		}
		printIfAny(w, i.UnreachableKeys, "key", "could not be asked for in the text protocol")
	})
}

func (v *importVerb) options(c *console) (o importer.Options, err error) {
	o = importer.Options{Address: v.From, User: v.User, MaxTTL: v.TTL, Rate: int(v.Rate), Timeout: v.Timeout, Clock: c.clock, Progress: c.progress}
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

func (v *importVerb) tlsConfig() (*tls.Config, error) {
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
