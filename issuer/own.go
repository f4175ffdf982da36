package issuer

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"maps"
	"net"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// The service's own certificate has a key that exists only in memory.
const ownLifetime = 30 * 24 * time.Hour

// An ownCertificate is what OCSP needs to know of one.
type ownCertificate struct {
	Issuer   fleet.KeyID `json:"issuer"`
	NotAfter time.Time   `json:"not_after"`
}

// CertifyService returns a certificate for the service's TLS listeners. That is old
// itself, unless it is nil, has had half its life, or is by an earlier issuer.
func (i *Issuer) CertifyService(ctx context.Context, names []string, old *tls.Certificate) (*tls.Certificate, error) {
	keys, now := i.keys.Keys(), i.store.Now()
	issuer := keys.Issuer()
	if old != nil && bytes.Equal(old.Leaf.AuthorityKeyId, issuer.Certificate().SubjectKeyId) &&
		(old.Leaf.NotAfter.Sub(now) > ownLifetime/2 || !old.Leaf.NotAfter.Before(issuer.NotAfter())) {
		return old, nil
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	request := ca.Request{
		// No device can have this name, since it has a space in it.
		Subject: pkix.Name{CommonName: "Lamplighter service"}, PublicKey: key.Public(),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, Links: i.keys.Links(fleet.Shard{Issuer: issuer.ID}),
		Now: now, Backdate: 24 * time.Hour, Lifetime: min(ownLifetime, issuer.NotAfter().Sub(now)),
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			request.IPAddresses = append(request.IPAddresses, ip)
		} else {
			request.DNSNames = append(request.DNSNames, name)
		}
	}
	leaf, err := issuer.Signs.Sign(request) // the permitted domains bind devices, not the service
	if err != nil {
		return nil, err
	}
	own := &tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}
	for _, c := range keys.Intermediates(issuer.ID) {
		own.Certificate = append(own.Certificate, c.Raw)
	}
	return own, i.own.Update(ctx, func(s *store.Shelf[ownCertificate]) error {
		serial := fleet.SerialOf(leaf.SerialNumber)
		maps.DeleteFunc(s.Documents, func(_ string, c ownCertificate) bool { return c.NotAfter.Before(now) })
		s.Documents[string(serial)] = ownCertificate{issuer.ID, leaf.NotAfter}
		s.Record(fleet.System, fleet.Record{Action: fleet.ServerCertified, Serial: serial, Detail: strings.Join(names, ", ")})
		return nil
	})
}
