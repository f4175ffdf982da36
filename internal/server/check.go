package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
)

// CheckFiles reads the keys and certificates that the settings name, as a start would.
func CheckFiles(c *config.Config) error {
	var faults []error
	check := func(key string, used bool, read func() error) {
		if !used {
			return
		}
		if err := read(); err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", key, err))
		}
	}
	client := func(roots, certificate, key string) func() error {
		return func() error { return errorOf(pemfile.ClientTLS(roots, certificate, key)) }
	}
	check("platform_key", c.PlatformKey != "", func() error { return errorOf(readPlatformKey(c.PlatformKey)) })
	check("tls", c.TLS.Certificate != "", func() error { return errorOf(tls.LoadX509KeyPair(c.TLS.Certificate, c.TLS.Key)) })
	check("soap.client_ca", c.SOAP.ClientCA != "", client(c.SOAP.ClientCA, "", ""))
	check("gxf", c.GXF.URL != "", client(c.GXF.CA, c.GXF.Certificate, c.GXF.Key))
	check("syslog", strings.HasPrefix(c.Syslog.URL, "tls:"), client(c.Syslog.CA, c.Syslog.Certificate, c.Syslog.Key))
	return errors.Join(faults...)
}

func errorOf[T any](_ T, err error) error { return err }
