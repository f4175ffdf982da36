// Package ca holds keys and makes signatures: a root, the issuing CAs under it,
// and the certificates, CRLs and OCSP responses that those sign.
//
// Start a hierarchy with [NewRoot] and [Authority.NewIssuer], keep the keys
// encrypted with a [MasterKey], and bring an authority back with [New]. Every
// end-entity certificate goes through [Authority.Sign], which takes a bare
// public key, since that is all an OSLP device can offer.
//
// The package stores nothing and reads no clock.
package ca

import (
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/smallstep/certificates/cas/apiv1"
	"github.com/smallstep/certificates/cas/softcas"
	"github.com/smallstep/certificates/policy"
)

// authorityBackdate keeps a new CA valid for devices whose clocks run behind.
const authorityBackdate = 7 * 24 * time.Hour

// An Authority is a CA certificate with its key. It is safe for concurrent use.
type Authority struct {
	cas   *softcas.SoftCAS
	names *policy.NamePolicyEngine // nil permits any name
}

// New returns the authority whose certificate is chain[0]. The rest of chain
// leads up to and includes the root.
func New(chain []*x509.Certificate, key crypto.Signer) (*Authority, error) {
	if len(chain) == 0 {
		return nil, errors.New("an authority needs a certificate")
	}
	own := chain[0]
	if !own.IsCA || own.KeyUsage&x509.KeyUsageCertSign == 0 {
		return nil, fmt.Errorf("%q is not a CA certificate", own.Subject)
	}
	if !sameKey(own.PublicKey, key.Public()) {
		return nil, fmt.Errorf("the key does not belong to the certificate of %q", own.Subject)
	}
	if err := CheckKey(own.PublicKey); err != nil {
		return nil, err
	}
	for i, parent := range chain[1:] {
		if err := chain[i].CheckSignatureFrom(parent); err != nil {
			return nil, fmt.Errorf("%q was not signed by %q: %w", chain[i].Subject, parent.Subject, err)
		}
	}
	return &Authority{cas: &softcas.SoftCAS{CertificateChain: slices.Clone(chain), Signer: key}}, nil
}

// NewRoot makes a self-signed root for key, valid from now for lifetime.
func NewRoot(subject pkix.Name, key crypto.Signer, now time.Time, lifetime time.Duration) (*Authority, error) {
	template := authorityTemplate(subject, key.Public(), now, lifetime)
	template.MaxPathLen = -1 // left open, so that a root can be cross-signed by its successor
	self := Authority{cas: &softcas.SoftCAS{CertificateChain: []*x509.Certificate{template}, Signer: key}}
	certificate, err := self.create(template, now)
	if err != nil {
		return nil, err
	}
	return New([]*x509.Certificate{certificate}, key)
}

// NewIssuer makes a CA under a that can sign end-entity certificates only.
func (a *Authority) NewIssuer(subject pkix.Name, key crypto.Signer, now time.Time, lifetime time.Duration, links Links) (*Authority, error) {
	template := authorityTemplate(subject, key.Public(), now, lifetime)
	template.MaxPathLenZero = true
	links.addTo(template)
	certificate, err := a.create(template, now)
	if err != nil {
		return nil, err
	}
	return New(append([]*x509.Certificate{certificate}, a.Chain()...), key)
}

// CrossSign certifies another root's name and key, for as long as both last. Whoever
// trusts a then trusts that root too.
func (a *Authority) CrossSign(root *x509.Certificate, now time.Time, links Links) (*x509.Certificate, error) {
	template := authorityTemplate(root.Subject, root.PublicKey, now, min(root.NotAfter.Sub(now), a.NotAfter().Sub(now)))
	template.RawSubject, template.SubjectKeyId, template.MaxPathLen = root.RawSubject, root.SubjectKeyId, -1
	links.addTo(template)
	return a.create(template, now)
}

func authorityTemplate(subject pkix.Name, key crypto.PublicKey, now time.Time, lifetime time.Duration) *x509.Certificate {
	return &x509.Certificate{
		Subject:               subject,
		PublicKey:             key,
		NotBefore:             now.Add(-authorityBackdate),
		NotAfter:              now.Add(lifetime),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		BasicConstraintsValid: true,
		IsCA:                  true,
	}
}

// Certificate returns the authority's own certificate.
func (a *Authority) Certificate() *x509.Certificate { return a.cas.CertificateChain[0] }

// Chain returns the authority's certificate and those above it, root last.
// The caller must not change it.
func (a *Authority) Chain() []*x509.Certificate { return a.cas.CertificateChain }

// NotAfter returns when the first certificate of the chain expires. Nothing
// that the authority signs lasts longer.
func (a *Authority) NotAfter() time.Time {
	return slices.MinFunc(a.Chain(), func(x, y *x509.Certificate) int { return x.NotAfter.Compare(y.NotAfter) }).NotAfter
}

// create is the one path to a certificate's signature. smallstep's cas layer
// applies no policy, so the rules for every certificate are here.
func (a *Authority) create(template *x509.Certificate, now time.Time) (*x509.Certificate, error) {
	if err := CheckKey(template.PublicKey); err != nil {
		return nil, err
	}
	lifetime := template.NotAfter.Sub(now)
	if lifetime <= 0 {
		return nil, errors.New("a certificate needs a lifetime above zero")
	}
	if end := a.NotAfter(); end.Before(template.NotAfter) {
		if end.Sub(now) < lifetime/usefulShare {
			return nil, fmt.Errorf("%w: %q ends on %s", ErrIssuerExpiring, a.Certificate().Subject.CommonName, end.Format(time.DateOnly))
		}
		template.NotAfter = end
	}
	if start := a.Certificate().NotBefore; template.NotBefore.Before(start) {
		if now.Before(start) {
			return nil, fmt.Errorf("%q is not valid until %s; is the clock right?", a.Certificate().Subject.CommonName, start.Format(time.RFC3339))
		}
		template.NotBefore = start
	}
	template.SerialNumber = newSerial(now)
	response, err := a.cas.CreateCertificate(&apiv1.CreateCertificateRequest{Template: template, Lifetime: lifetime})
	if err != nil {
		return nil, fmt.Errorf("signing a certificate for %q: %w", template.Subject.CommonName, err)
	}
	return response.Certificate, nil
}
