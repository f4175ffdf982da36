package issuer

import (
	"context"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Certificates lists certificates, newest first.
func (i *Issuer) Certificates(ctx context.Context, caller auth.Caller, f fleet.CertificateFilter, page store.Page) (store.List[fleet.Certificate], error) {
	if err := caller.Narrow(auth.View, &f.Organisation); err != nil {
		return store.List[fleet.Certificate]{}, err
	}
	return i.store.Certificates(ctx, f, page)
}

// Certificate returns the certificate with a serial. Serials from other CAs can
// collide, and then the device must be named too.
func (i *Issuer) Certificate(ctx context.Context, caller auth.Caller, serial fleet.Serial, device fleet.DeviceID) (fleet.Certificate, error) {
	found, err := i.Certificates(ctx, caller, fleet.CertificateFilter{Serial: serial, Device: device}, store.Page{Limit: 1})
	switch {
	case err != nil:
		return fleet.Certificate{}, err
	case len(found.Items) == 0:
		return fleet.Certificate{}, store.NoCertificate(serial)
	case found.Next != "" && device == "":
		return fleet.Certificate{}, problem.Conflict.Errorf("several certificates have the serial %s", serial).WithHint("name the device with --device")
	}
	return found.Items[0], nil
}

// Chain returns a certificate as PEM, followed by the CAs below the root.
func (i *Issuer) Chain(c fleet.Certificate) []byte { return i.pem(c, true) }

func (i *Issuer) pem(c fleet.Certificate, withChain bool) []byte {
	file := pemfile.Certificate(c.DER)
	if withChain {
		file = append(file, pemfile.Certificates(i.keys.Keys().Intermediates(c.Issuer)...)...)
	}
	return file
}
