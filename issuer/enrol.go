package issuer

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Invite returns the one-time secret with which a device can enrol. Whoever has it
// can take the device's name, as if they had replaced its key.
func (i *Issuer) Invite(ctx context.Context, caller auth.Caller, id fleet.DeviceID, lifetime time.Duration) (secret string, until time.Time, err error) {
	err = caller.Update(ctx, i.store, id, func(d *fleet.Dossier) (err error) {
		secret, err = d.Invite(lifetime)
		until = d.Now.Add(lifetime)
		return err
	})
	return secret, until, err
}

// An Enrolment is a device's own request for a certificate.
type Enrolment struct {
	// Either Device and Secret are set, or the certificate whose key the caller holds.
	Device    fleet.DeviceID
	Secret    string
	Presented *x509.Certificate

	Request *x509.CertificateRequest
	Source  netip.Addr
}

// Enrol certifies the key in a CSR. Of the CSR it uses nothing else: the names are
// those that the profile gives the device that the credential belongs to.
func (i *Issuer) Enrol(ctx context.Context, e Enrolment) (*x509.Certificate, error) {
	device, credential, err := i.applicant(ctx, e)
	if errors.Is(err, problem.NotFound) {
		return nil, fleet.ErrNotEnrollable
	} else if err != nil {
		return nil, err
	}
	profile, key := i.profiles[device.Profile], fleet.PublicKey(e.Request.RawSubjectPublicKeyInfo)
	if repeated, err := device.Admits(credential, key, profile, i.store.Now()); err != nil {
		return nil, err
	} else if repeated {
		current, err := i.store.Certificate(ctx, device.Certificate.ID)
		if err != nil {
			return nil, err
		}
		return x509.ParseCertificate(current.DER)
	}

	barred, err := i.barred.Load(ctx)
	if err != nil {
		return nil, err
	} else if err := e.Request.CheckSignature(); err != nil {
		return nil, problem.Invalid.Errorf("the CSR's signature is not valid: %w", err)
	} else if err := ca.CheckKey(e.Request.PublicKey); err != nil {
		return nil, problem.Invalid.Errorf("%w", err)
	} else if normal, _ := fleet.PublicKeyOf(e.Request.PublicKey); barred[normal] {
		return nil, problem.Invalid.Errorf("the key is barred as compromised")
	}
	device.TLSKey = key
	fresh, err := i.sign(&device, &profile)
	if err != nil {
		return nil, err
	}
	return fresh.Certificate, i.store.UpdateCertificates(ctx, fleet.DeviceAt(e.Source), device.ID, func(d *fleet.Dossier, all []fleet.Certificate) error {
		if presented := credential.Certificate; presented != nil { // as it is now: it may have been revoked
			credential.Certificate = &all[slices.IndexFunc(all, func(c fleet.Certificate) bool { return c.ID == presented.ID })]
		}
		return d.Enrol(credential, profile, *fresh)
	})
}

func (i *Issuer) applicant(ctx context.Context, e Enrolment) (device fleet.Device, c fleet.Credential, err error) {
	if c.Secret = e.Secret; e.Presented != nil {
		filter := fleet.CertificateFilter{Serial: fleet.SerialOf(e.Presented.SerialNumber), Issuer: fleet.KeyID(hex.EncodeToString(e.Presented.AuthorityKeyId))}
		found, err := i.store.Certificates(ctx, filter, store.Page{Limit: 1})
		if err != nil || filter.Issuer == "" || len(found.Items) == 0 || !bytes.Equal(found.Items[0].DER, e.Presented.Raw) {
			return device, c, cmp.Or(err, error(fleet.ErrNotEnrollable))
		}
		if by := i.keys.Keys().Authority(filter.Issuer); by.Revoked() {
			return device, c, fleet.ErrNotEnrollable
		}
		c.Certificate, e.Device = &found.Items[0], found.Items[0].Device
	}
	device, err = i.store.Device(ctx, e.Device)
	return device, c, err
}

// Authorities returns what a device needs to build a chain: the issuing CA, what
// lies above it, and the roots.
func (i *Issuer) Authorities() []*x509.Certificate {
	keys := i.keys.Keys()
	return append(keys.Intermediates(keys.Issuer().ID), keys.Anchors()...)
}
