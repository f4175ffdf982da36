package issuer

import (
	"cmp"
	"context"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/barred"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Revoke revokes the certificate with a serial. See [Issuer.RevokeDevice].
func (i *Issuer) Revoke(ctx context.Context, caller auth.Caller, serial fleet.Serial, device fleet.DeviceID, reason fleet.RevocationReason) ([]fleet.Certificate, error) {
	if err := caller.Require(auth.Operate); err != nil {
		return nil, err
	}
	c, err := i.Certificate(ctx, caller, serial, device)
	if err != nil {
		return nil, err
	}
	// A probe can be shown anyone's certificate, and must not get its key barred.
	if c.Issuer == "" && (reason != fleet.KeyCompromise || c.State == fleet.CertificateSeen) {
		return nil, problem.Conflict.Errorf("another CA issued %s, and only it can revoke it", serial).WithHint("for an imported one, keyCompromise still bars the key here")
	}
	key, err := c.Key()
	if err != nil {
		return nil, err
	}
	return i.revoke(ctx, caller, c.Device, reason, []fleet.PublicKey{key}, func(other *fleet.Certificate) bool {
		// Whoever has the key may have enrolled with it since, under a key of their own.
		heir := reason == fleet.KeyCompromise && c.Revocation.Reason != reason && other.Enrolled && other.ID > c.ID
		return other.ID == c.ID || heir
	})
}

// RevokeDevice revokes every live certificate of a device, and returns them. If the
// reason is that a key is compromised, it also bars the device's keys for good,
// whichever devices and certificates have them.
func (i *Issuer) RevokeDevice(ctx context.Context, caller auth.Caller, id fleet.DeviceID, reason fleet.RevocationReason) ([]fleet.Certificate, error) {
	device, err := caller.Device(ctx, i.store, auth.Operate, id)
	if err != nil {
		return nil, err
	}
	now := i.store.Now()
	return i.revoke(ctx, caller, id, reason, []fleet.PublicKey{device.Key, device.CertificateKey()}, func(c *fleet.Certificate) bool { return c.Live(now) })
}

func (i *Issuer) revoke(ctx context.Context, caller auth.Caller, id fleet.DeviceID, reason fleet.RevocationReason, keys []fleet.PublicKey, chosen func(*fleet.Certificate) bool) (revoked []fleet.Certificate, _ error) {
	_, errDevice := caller.Device(ctx, i.store, auth.Operate, id)
	_, errReason := fleet.OneOf("reason", string(reason), fleet.RevocationReasons)
	if err := cmp.Or(errDevice, errReason); err != nil {
		return nil, err
	}
	began := i.store.Now()
	if reason != fleet.KeyCompromise {
		keys = nil
	} else if err := i.mayBar(ctx, caller, keys); err != nil {
		return nil, err
	} else if err := i.barred.Add(ctx, caller.Actor, caller.Organisation, keys...); err != nil {
		return nil, err
	}
	err := i.store.UpdateCertificates(ctx, caller.Actor, id, func(d *fleet.Dossier, all []fleet.Certificate) error {
		keys := keys
		if reason == fleet.KeyCompromise {
			keys = slices.Concat(keys, reenrolledKeys(&d.Device, all, chosen))
		}
		for _, key := range keys {
			d.Bar(key)
		}
		for _, c := range all {
			// The bar spreads by itself too, and may have got here first.
			if chosen(&c) || (c.Live(d.Now) || !c.Revocation.At.Before(began)) && slices.ContainsFunc(keys, c.IsFor) {
				d.Revoke(c, reason)
				revoked = append(revoked, d.Amended(c))
			}
		}
		return nil
	})
	if err == nil && keys != nil {
		_, err = i.SpreadBars(ctx)
	}
	return revoked, err
}

// reenrolledKeys may be a thief's, and must not be certified again for this device. They
// are not barred throughout, since a thief can send anyone's CSR.
func reenrolledKeys(device *fleet.Device, all []fleet.Certificate, chosen func(*fleet.Certificate) bool) (keys []fleet.PublicKey) {
	for _, c := range all {
		if !c.Enrolled || !chosen(&c) || c.IsFor(device.Key) {
			continue
		}
		if key, err := c.Key(); err == nil { // as it was when we signed it
			keys = append(keys, key)
		}
	}
	return keys
}

// mayBar keeps one organisation from striking at another's devices, by giving a
// device of its own their public key and then reporting that compromised.
func (i *Issuer) mayBar(ctx context.Context, caller auth.Caller, keys []fleet.PublicKey) error {
	if caller.Organisation == "" {
		return nil
	}
	for d, err := range store.AllDevices(ctx, i.store, fleet.DeviceFilter{}) {
		if err != nil {
			return err
		} else if !caller.Sees(d.Organisation) && (slices.Contains(keys, d.Key) || slices.Contains(keys, d.TLSKey)) {
			return problem.Forbidden.Errorf("the key is in use outside the organisation %s", caller.Organisation).WithHint("an operator of the whole fleet can bar it")
		}
	}
	return nil
}

// SpreadBars applies newly barred keys to every device and certificate. It reads
// them all, which is slow, but spares every rotation an index by key.
func (i *Issuer) SpreadBars(ctx context.Context) (more bool, err error) {
	i.spreading.Lock()
	defer i.spreading.Unlock()
	bars, err := i.barred.Unspread(ctx)
	if err != nil || len(bars) == 0 {
		return false, err
	}
	// Devices come first: once quarantined, they get no further certificate.
	for device, err := range store.AllDevices(ctx, i.store, fleet.DeviceFilter{}) {
		for _, bar := range bars {
			if err == nil && (device.Key == bar.Key || device.TLSKey == bar.Key) {
				err = i.applyBar(ctx, device.ID, bar)
			}
		}
		if err != nil {
			return false, err
		}
	}
	now := i.store.Now()
	for c, err := range store.AllCertificates(ctx, i.store, fleet.CertificateFilter{}) {
		for _, bar := range bars {
			if err == nil && c.Live(now) && c.IsFor(bar.Key) {
				err = i.applyBar(ctx, c.Device, bar)
			}
		}
		if err != nil {
			return false, err
		}
	}
	return false, i.barred.MarkSpread(ctx, bars)
}

func (i *Issuer) applyBar(ctx context.Context, id fleet.DeviceID, bar barred.Bar) error {
	return i.store.UpdateCertificates(ctx, bar.By, id, func(d *fleet.Dossier, all []fleet.Certificate) error {
		d.Bar(bar.Key)
		for _, c := range all {
			if c.Live(d.Now) && c.IsFor(bar.Key) {
				d.Revoke(c, fleet.KeyCompromise)
			}
		}
		return nil
	})
}
