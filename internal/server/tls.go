package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/issuer"
)

// secure puts TLS on the listeners that speak it, and adds the loop that keeps
// their certificate fresh.
func (s *Server) secure(ctx context.Context, certificates *issuer.Issuer) (err error) {
	c, l := s.options.Config, &s.listeners
	if !c.APIUsesTLS() && c.FilesTLS == "" {
		return nil
	}
	var current atomic.Pointer[tls.Certificate]
	refresh := func(ctx context.Context) (more bool, err error) {
		next := new(tls.Certificate)
		if c.TLS.Certificate != "" {
			*next, err = tls.LoadX509KeyPair(c.TLS.Certificate, c.TLS.Key)
		} else {
			next, err = certificates.CertifyService(ctx, s.ownNames(), current.Load())
		}
		if err != nil {
			return false, fmt.Errorf("the service's TLS certificate: %w", err)
		}
		current.Store(next)
		return false, nil
	}
	if _, err := refresh(ctx); err != nil {
		return err
	}
	s.loops = append(s.loops, loop.Loop{Name: "renewing TLS", Step: refresh, Poll: 20 * s.options.Poll})

	// A client's certificate is checked later, where a refusal can say why.
	settings := func(clients tls.ClientAuthType) *tls.Config {
		return &tls.Config{
			MinVersion: tls.VersionTLS12, ClientAuth: clients,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current.Load(), nil },
			// strongSwan's EST client gives up on a response of more than two records.
			DynamicRecordSizingDisabled: true,
		}
	}
	if l.filesTLS != nil {
		l.filesTLS = tls.NewListener(l.filesTLS, settings(tls.RequestClientCert))
	}
	api := settings(tls.NoClientCert)
	if c.SOAP.ClientCA != "" {
		if s.clientCAs, err = pemfile.Pool(c.SOAP.ClientCA); err != nil {
			return fmt.Errorf("soap.client_ca: %w", err)
		}
		api.ClientAuth, api.ClientCAs = tls.RequestClientCert, s.clientCAs
	}
	if c.APIUsesTLS() {
		l.api = tls.NewListener(l.api, api)
	}
	return nil
}

func (s *Server) ownNames() []string {
	c := s.options.Config
	names := append([]string{"localhost", "127.0.0.1", "::1"}, c.TLS.Names...)
	machine, _ := os.Hostname()
	for _, name := range []string{c.Domain, c.API, c.FilesTLS, machine} {
		if host, _, err := net.SplitHostPort(name); err == nil {
			name = host
		}
		if name != "" && !net.ParseIP(name).IsUnspecified() && !strings.Contains(name, "_") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
