package fleet

import (
	"bytes"
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A RevocationReason is one of RFC 5280's.
type RevocationReason string

// The reasons. A hold is not among them, since a revocation is never undone.
const (
	Unspecified          RevocationReason = "unspecified"
	KeyCompromise        RevocationReason = "keyCompromise"
	CACompromise         RevocationReason = "cACompromise"
	AffiliationChanged   RevocationReason = "affiliationChanged"
	Superseded           RevocationReason = "superseded"
	CessationOfOperation RevocationReason = "cessationOfOperation"
	PrivilegeWithdrawn   RevocationReason = "privilegeWithdrawn"
)

// RevocationReasons lists those that can be given for a device's certificate.
var RevocationReasons = []RevocationReason{KeyCompromise, AffiliationChanged, Superseded, CessationOfOperation, PrivilegeWithdrawn, Unspecified}

var reasonCodes = map[RevocationReason]int{KeyCompromise: 1, CACompromise: 2, AffiliationChanged: 3, Superseded: 4, CessationOfOperation: 5, PrivilegeWithdrawn: 9}

// Code returns the reason's number in a CRL.
func (r RevocationReason) Code() int { return reasonCodes[r] }

// A Revocation is the zero value for a certificate that is not revoked.
type Revocation struct {
	At     time.Time        `json:"at"`
	Reason RevocationReason `json:"reason"`
}

// Shards is how many CRLs an issuer has. With a hundred thousand revocations each
// holds a hundred, so that it is quick to sign again and to fetch on a slow link.
const Shards = 1024

// A Shard is one CRL.
type Shard struct {
	Issuer KeyID
	Number int
}

// ShardOf returns the CRL that an issuer's certificates for a device name.
func ShardOf(issuer KeyID, device DeviceID) Shard {
	return Shard{issuer, int(digest(string(device)) % Shards)}
}

// Revoked reports whether the certificate is.
func (c *Certificate) Revoked() bool { return c.Revocation.Reason != "" }

// Live reports whether the certificate is one of ours that anyone would still accept.
func (c *Certificate) Live(now time.Time) bool {
	return c.Issuer != "" && !c.Revoked() && now.Before(c.NotAfter)
}

// IsFor reports whether the certificate is for key.
func (c *Certificate) IsFor(key PublicKey) bool { return bytes.Contains(c.DER, []byte(key)) }

// Revoke revokes one of the device's certificates, and takes it out of use. A
// second revocation changes nothing, unless it is for the graver reason.
func (d *Dossier) Revoke(c Certificate, reason RevocationReason) {
	if c.Revoked() && (reason != KeyCompromise || c.Revocation.Reason == KeyCompromise) {
		return
	}
	d.revoke(&Held{ID: c.ID, Serial: c.Serial}, reason)
	device := &d.Device
	holds := func(h *Held) bool { return h != nil && h.ID == c.ID }
	switch {
	case holds(device.Pending):
		if j := d.Job(device.Rotation); j != nil {
			d.end(j, Cancelled, ReasonRevoked, "")
		}
		d.abandonPending()
	case holds(device.Previous):
		device.Previous = nil
	case holds(device.Certificate):
		d.mark(device.Certificate, CertificateSuperseded)
		d.letGo()
		device.Certificate, device.RenewAt = nil, d.Now
		d.Review()
	}
}

// Under returns those of the device's certificates in use whose CA is picked.
func (d *Device) Under(picks func(KeyID) bool) (under []Certificate) {
	for _, h := range []*Held{d.Pending, d.Previous, d.Certificate} {
		if h != nil && h.Issuer != "" && picks(h.Issuer) {
			under = append(under, Certificate{ID: h.ID, Serial: h.Serial})
		}
	}
	return under
}

func (d *Dossier) revoke(h *Held, reason RevocationReason) {
	d.amend(h, func(c *Certificate) { c.Revocation = Revocation{At: earliest(c.Revocation.At, d.Now), Reason: reason} })
	d.record(Record{Action: CertificateRevoked, Serial: h.Serial, Detail: string(reason)})
}

// letGo gives up the previous certificate, revoking it if its profile said so.
func (d *Dossier) letGo() {
	if previous := d.Device.Previous; previous != nil && !previous.RevokeAt.IsZero() {
		d.revoke(previous, Superseded)
	}
	d.Device.Previous = nil
}

// Quarantined reports whether a key of the device is compromised. It gets no
// certificate until it has a new one, since we could only certify the old.
func (d *Device) Quarantined() bool { return d.KeyBarred || d.TLSKeyBarred }

// Bar quarantines the device if key is one of its own.
func (d *Dossier) Bar(key PublicKey) {
	device := &d.Device
	if (device.Key != key || device.KeyBarred) && (device.TLSKey != key || device.TLSKeyBarred) {
		return
	}
	device.KeyBarred, device.TLSKeyBarred = device.KeyBarred || device.Key == key, device.TLSKeyBarred || device.TLSKey == key
	device.Invitation = nil // whoever has the key may have the secret
	d.record(Record{Action: DeviceQuarantined, Detail: fmt.Sprint("its OSLP messages are trusted: ", !device.KeyBarred)})
	for _, j := range d.openJobs() {
		if j.Kind == KindCertificate || device.KeyBarred && j.Kind != KindProbe {
			d.end(j, Cancelled, ReasonQuarantined, "")
		}
	}
	if device.CertificateKey() == key {
		d.dropCertificates(ReasonQuarantined)
	}
	d.Review()
}

func (d *Dossier) quarantine() error {
	return problem.Conflict.Errorf("device %s is quarantined, because its key is compromised", d.Device.ID).
		WithHint("give it a new key, with device update --replace-keys or through EST")
}
