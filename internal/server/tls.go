package server

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

// The service's own certificate has a key that exists only in memory. It is
// replaced at half its life.
const ownLifetime = 30 * 24 * time.Hour

// tlsConfig returns the settings of the TLS listeners, and adds the loop that
// keeps their certificate fresh.
func (s *Server) tlsConfig(ctx context.Context) (*tls.Config, error) {
	var current atomic.Pointer[tls.Certificate]
	files := s.options.Config.TLS
	refresh := func(ctx context.Context) (more bool, err error) {
		var next tls.Certificate
		switch old := current.Load(); {
		case files.Certificate != "":
			next, err = tls.LoadX509KeyPair(files.Certificate, files.Key)
		case old == nil || old.Leaf.NotAfter.Sub(s.store.Now()) < ownLifetime/2:
			next, err = s.certifySelf(ctx)
		default:
			return false, nil
		}
		if err != nil {
			return false, fmt.Errorf("the service's TLS certificate: %w", err)
		}
		current.Store(&next)
		return false, nil
	}
	if _, err := refresh(ctx); err != nil {
		return nil, err
	}
	s.loops = append(s.loops, loop.Loop{Name: "renewing TLS", Step: refresh, Poll: 200 * s.options.Poll})
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current.Load(), nil },
	}, nil
}

func (s *Server) certifySelf(ctx context.Context) (tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return tls.Certificate{}, err
	}
	names := s.ownNames()
	request := ca.Request{
		// No device can have this name, since it has a space in it.
		Subject: pkix.Name{CommonName: "Lamplighter service"}, PublicKey: key.Public(),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		Now:         s.store.Now(), Backdate: 24 * time.Hour, Lifetime: ownLifetime,
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			request.IPAddresses = append(request.IPAddresses, ip)
		} else {
			request.DNSNames = append(request.DNSNames, name)
		}
	}
	// The permitted domains bind devices, not the service.
	authority, err := s.keys.Issuer().Restrict()
	if err != nil {
		return tls.Certificate{}, err
	}
	leaf, err := authority.Sign(request)
	if err != nil {
		return tls.Certificate{}, err
	}
	own := tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}
	for _, c := range authority.Chain()[:len(authority.Chain())-1] {
		own.Certificate = append(own.Certificate, c.Raw)
	}
	return own, s.store.Append(ctx, fleet.System.Did(request.Now, fleet.Record{
		Action: fleet.ServerCertified, Serial: fleet.SerialOf(leaf.SerialNumber), Detail: strings.Join(names, ", "),
	}))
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
