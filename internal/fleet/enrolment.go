package fleet

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// ErrNotEnrollable says no more than that, since the caller is a stranger.
var ErrNotEnrollable = problem.Unauthenticated.Errorf("the secret or certificate is not valid for enrolment")

// An Invitation lets a device enrol once, with a key of its own making.
type Invitation struct {
	Hash  [sha256.Size]byte
	Until time.Time
	// Used is the certificate that it was spent on.
	Used CertificateID
}

// Invite returns a new one-time secret, which replaces any earlier one.
func (d *Dossier) Invite(lifetime time.Duration) (string, error) {
	if err := d.checkActive(); err != nil {
		return "", err
	}
	secret := strings.ToLower(rand.Text())
	d.Device.Invitation = &Invitation{Hash: sha256.Sum256([]byte(secret)), Until: d.Now.Add(lifetime)}
	d.record(Record{Action: DeviceInvited, Detail: "until " + d.Device.Invitation.Until.Format(time.RFC3339)})
	return secret, nil
}

// A Credential is what a device enrols with: a secret, or one of our certificates
// whose key it has shown that it holds.
type Credential struct {
	Secret      string
	Certificate *Certificate
}

// Admits checks a request to certify key. If the device is only repeating one
// whose answer it lost, repeated is set, and its current certificate is the answer.
func (d *Device) Admits(c Credential, key PublicKey, p Profile, now time.Time) (repeated bool, _ error) {
	unspent, spentOnCurrent := false, false
	if old := c.Certificate; old != nil {
		usable := !old.Revoked() && !now.Before(old.NotBefore) && now.Sub(old.NotAfter) <= p.EnrolmentGrace
		unspent = usable && d.Certificate != nil && d.Certificate.ID == old.ID
		spentOnCurrent = usable && d.Previous != nil && d.Previous.ID == old.ID && d.Certificate != nil && d.Certificate.Evidence == Enrolled
	} else if i := d.Invitation; i != nil {
		hash := sha256.Sum256([]byte(c.Secret))
		usable := subtle.ConstantTimeCompare(hash[:], i.Hash[:]) == 1 && now.Before(i.Until)
		unspent, spentOnCurrent = usable && i.Used == "", usable && d.Certificate != nil && d.Certificate.ID == i.Used
	}
	repeated = spentOnCurrent && key == d.CertificateKey()
	if d.Retired() || !unspent && !repeated {
		return false, ErrNotEnrollable
	}
	return repeated, nil
}

// Enrol makes a certificate that the device asked for its current one.
func (d *Dossier) Enrol(c Credential, p Profile, fresh Issued) error {
	device, key := &d.Device, PublicKey(fresh.RawSubjectPublicKeyInfo)
	if repeated, err := device.Admits(c, key, p, d.Now); err != nil || repeated {
		return ErrNotEnrollable
	}
	if j := d.Job(device.Rotation); j != nil {
		d.end(j, Cancelled, ReasonSuperseded, "the device enrolled")
	}
	d.abandonPending()
	held := d.issue(fresh, p)
	held.Evidence = Enrolled
	d.replaceCertificate(held, p.RevokeSuperseded, p.Probation)
	if c.Certificate == nil {
		device.Invitation.Used = held.ID
	} else {
		d.amend(held, func(c *Certificate) { c.Enrolled = true })
	}
	device.TLSKey, device.TLSKeyBarred = key, false
	device.RenewAt, device.Setbacks, device.Trouble = held.RenewAt, 0, Trouble{}
	d.record(Record{Action: DeviceEnrolled, Serial: held.Serial, Evidence: Enrolled})
	d.Review()
	return nil
}
