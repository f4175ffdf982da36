package auth

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"math"
	"net/netip"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Organisations knows callers by their client certificates, as GXF does: the
// common name is the organisation.
type Organisations struct {
	Gate  *Gate
	Store store.Store
	// Roots certify organisations.
	Roots *x509.CertPool
	// Issued reports whether one of our own CAs signed a certificate.
	Issued func(*x509.Certificate) bool
}

// Authenticate returns an operator of the organisation that chain[0] names. The
// TLS handshake has shown that the caller holds its key.
func (o *Organisations) Authenticate(ctx context.Context, chain []*x509.Certificate, source netip.Addr) (Caller, error) {
	return o.Gate.Admit(ctx, HashOf(string(chain[0].Raw)), source, func() (Caller, error) { return o.identify(ctx, chain) })
}

func (o *Organisations) identify(ctx context.Context, chain []*x509.Certificate) (Caller, error) {
	leaf := chain[0]
	options := x509.VerifyOptions{Roots: o.Roots, Intermediates: x509.NewCertPool(), CurrentTime: o.Store.Now(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, c := range chain[1:] {
		options.Intermediates.AddCert(c)
	}
	if _, err := leaf.Verify(options); err != nil {
		return Caller{}, problem.Unauthenticated.Errorf("the client certificate is not valid: %w", err)
	}
	name := leaf.Subject.CommonName
	organisation, err := fleet.ParseOrganisation(name)
	if err != nil || organisation == "" {
		return Caller{}, problem.Unauthenticated.Errorf("the client certificate's common name is not an organisation")
	}
	if isDevice, err := o.isDevice(ctx, leaf); err != nil {
		return Caller{}, err
	} else if isDevice {
		return Caller{}, problem.Unauthenticated.Errorf("a device's certificate cannot be used to call the service")
	}
	return Caller{Actor: fleet.Actor{Name: "certificate:" + name}, Role: RoleOperator, Organisation: organisation}, nil
}

// isDevice matters because devices and organisations may share a root, and a
// device hangs on a pole where anyone can take its key.
func (o *Organisations) isDevice(ctx context.Context, c *x509.Certificate) (bool, error) {
	if o.Issued(c) {
		return true, nil
	}
	if _, err := o.Store.Device(ctx, fleet.DeviceID(c.Subject.CommonName)); !errors.Is(err, problem.NotFound) {
		return true, err
	}
	imported, err := o.Store.Certificates(ctx, fleet.CertificateFilter{Serial: fleet.SerialOf(c.SerialNumber)}, store.Page{Limit: math.MaxInt32})
	return slices.ContainsFunc(imported.Items, func(known fleet.Certificate) bool {
		// Compared without the signature, which can be reshaped.
		return bytes.Contains(known.DER, c.RawTBSCertificate)
	}), err
}
