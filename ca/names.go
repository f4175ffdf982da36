package ca

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/smallstep/certificates/policy"
)

// ErrName means that a name is malformed, or outside the permitted domains.
var ErrName = errors.New("name not allowed")

// Limits from RFC 5280, appendix A, and RFC 1035.
const (
	maxCommonName = 64
	maxDNSName    = 253
)

var dnsName = regexp.MustCompile(`^(?i:[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?)(\.(?i:[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?))*$`)

// Restrict returns an authority that signs only DNS names that match one of
// domains. "example.org" matches itself, and "*.example.org" one label more.
// With no domains, any well-formed name is signed.
func (a *Authority) Restrict(domains ...string) (*Authority, error) {
	names, err := policy.New(policy.WithPermittedDNSDomains(domains...))
	if err != nil {
		return nil, err
	}
	return &Authority{cas: a.cas, names: names}, nil
}

// checkNames leaves the form of the common name free: it is a device id.
func (a *Authority) checkNames(c *x509.Certificate) error {
	if n := utf8.RuneCountInString(c.Subject.CommonName); n == 0 || n > maxCommonName {
		return fmt.Errorf("%w: a common name has 1 to %d characters", ErrName, maxCommonName)
	}
	for _, name := range c.DNSNames {
		if len(name) > maxDNSName || !dnsName.MatchString(name) {
			return fmt.Errorf("%w: %q is not a DNS name", ErrName, name)
		}
		if a.names != nil && a.names.IsDNSAllowed(name) != nil {
			return fmt.Errorf("%w: %q is outside the permitted domains", ErrName, name)
		}
	}
	for _, uri := range c.URIs {
		if !uri.IsAbs() {
			return fmt.Errorf("%w: the URI %q has no scheme", ErrName, uri)
		}
	}
	return nil
}

var oidNameConstraints = asn1.ObjectIdentifier{2, 5, 29, 30}

// checkConstraints asks a verifier whether c keeps to the name constraints of the
// CAs above it, if they have any.
func (a *Authority) checkConstraints(c *x509.Certificate, now time.Time) error {
	for _, above := range a.cas.CertificateChain {
		if !slices.ContainsFunc(above.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(oidNameConstraints) }) {
			continue
		}
		o := x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(), CurrentTime: now, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
		o.Roots.AddCert(above)
		for _, between := range a.cas.CertificateChain {
			o.Intermediates.AddCert(between)
		}
		_, err := c.Verify(o)
		if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.CANotAuthorizedForThisName {
			return fmt.Errorf("%w by %q: %s", ErrName, above.Subject.CommonName, invalid.Detail)
		}
	}
	return nil
}
