package issuer

import (
	"context"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Reach is what [Issuer.RevokeDevice] would touch.
type Reach struct {
	Certificates int
	// Sharing counts the devices that a bar on its keys would quarantine, itself included.
	Sharing int
}

// Reach reads the whole fleet, as a bar does.
func (i *Issuer) Reach(ctx context.Context, caller auth.Caller, id fleet.DeviceID) (r Reach, _ error) {
	device, err := caller.Device(ctx, i.store, auth.Operate, id)
	if err != nil {
		return r, err
	}
	for c, err := range store.AllCertificates(ctx, i.store, fleet.CertificateFilter{Device: id}) {
		if err != nil {
			return r, err
		} else if c.Live(i.store.Now()) {
			r.Certificates++
		}
	}
	keys := []fleet.PublicKey{device.Key, device.CertificateKey()}
	for d, err := range store.AllDevices(ctx, i.store, fleet.DeviceFilter{Organisation: caller.Organisation}) {
		if err != nil {
			return r, err
		} else if slices.Contains(keys, d.Key) || slices.Contains(keys, d.TLSKey) {
			r.Sharing++
		}
	}
	return r, nil
}
