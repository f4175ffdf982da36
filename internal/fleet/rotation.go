package fleet

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// CertificatePrefix starts the path of every certificateUrl.
const CertificatePrefix = "/certs/"

// maxReminders is how often a device that said OK is asked again while the
// download is missing. Its link may have dropped, or we may have been stopped
// between sending the file and noting that.
const maxReminders = 2

// ErrNeedsCertificate means that a rotation needs a new certificate, and was
// not given one for the device's present key and profile.
var ErrNeedsCertificate = problem.Conflict.Errorf("the device changed while its certificate was being signed").WithHint("try again")

// Issued is a certificate fresh from the CA.
type Issued struct {
	*x509.Certificate
	At time.Time
}

// NeedsCertificate reports whether a rotation would need a new certificate. It
// would not if it joins one that is open, or if an earlier try left one over.
func (d *Device) NeedsCertificate(p Profile, now time.Time) bool {
	if d.Rotation != "" {
		return false
	}
	left := d.Pending
	return left == nil || left.Recipe != p.Recipe() || now.Sub(left.Since) > left.RenewAt.Sub(left.Since)/2
}

// Rotate opens a rotation, or joins the one that is open. Signing is too slow to
// do under a lock, so the caller does it beforehand if [Device.NeedsCertificate].
func (d *Dossier) Rotate(p Profile, fresh *Issued, order Order, t Timing) (*Job, error) {
	device := &d.Device
	if err := d.checkActive(); err != nil {
		return nil, err
	}
	if device.Quarantined() {
		return nil, d.quarantine()
	}
	if j := d.Job(device.Rotation); j != nil {
		d.Hurry(j, order)
		j.Stamps.Last = d.stamp()
		return j, nil
	}
	if device.NeedsCertificate(p, d.Now) {
		if fresh == nil || p.Name != device.Profile || PublicKey(fresh.RawSubjectPublicKeyInfo) != device.CertificateKey() {
			return nil, ErrNeedsCertificate
		}
		d.abandonPending()
		device.Pending = d.issue(*fresh, p)
	}

	j := d.open(KindCertificate, order, t)
	j.Certificate, j.Serial = device.Pending.ID, device.Pending.Serial
	j.Required, j.File, j.Probation, j.Round = p.Confirm, p.File, p.Probation, device.Setbacks
	j.RevokeSuperseded = p.RevokeSuperseded
	j.Target = Target{Path: certificatePath(j), Port: p.ProbePort}
	// Past its own renewal time, a certificate is not worth delivering.
	j.Deadline = earliest(j.Deadline, device.Pending.RenewAt)
	device.Rotation = j.ID
	d.recordJob(j, JobCreated, "", string(j.Kind))
	d.Review()
	return j, nil
}

// issue stores a certificate that we have signed.
func (d *Dossier) issue(fresh Issued, p Profile) *Held {
	held := d.keep(fresh.Certificate, fresh.At, KeyID(hex.EncodeToString(fresh.AuthorityKeyId)), CertificatePending, p)
	held.Recipe = p.Recipe()
	d.record(Record{Action: CertificateIssued, Serial: held.Serial, Detail: "valid until " + fresh.NotAfter.Format(time.RFC3339)})
	return held
}

// replaceCertificate makes next the current one, and keeps the last to go back to.
func (d *Dossier) replaceCertificate(next *Held, revokeOld bool, probation time.Duration) {
	device, old := &d.Device, d.Device.Certificate
	d.letGo()
	d.mark(old, CertificateSuperseded)
	d.mark(next, CertificateCurrent)
	if old != nil {
		old.Probation = time.Time{} // should it come back, a repeated complaint is not about it
		if revokeOld && old.Issuer != "" {
			old.RevokeAt = d.Now.Add(probation + time.Second)
		}
	}
	device.Previous, device.Certificate = old, next
}

// remind has a device that said OK asked again, unless the download comes first.
func (d *Dossier) remind(j *Job, t Timing) {
	if j.Accepts <= maxReminders {
		j.NextAt = d.Now.Add(t.pause(j.ID, j.Accepts+1))
	}
}

// certificatePath holds the job's id, to find it by, and 130 random bits.
func certificatePath(j *Job) string {
	extension := ".pem"
	if j.File.DER {
		extension = ".der"
	}
	return CertificatePrefix + string(j.ID) + "-" + strings.ToLower(rand.Text()) + extension
}

// JobOfPath returns the job that a certificateUrl claims to belong to.
func JobOfPath(path string) JobID {
	id, _, _ := strings.Cut(strings.TrimPrefix(path, CertificatePrefix), "-")
	return JobID(id)
}

// Postpone notes that no certificate could be signed for the device, and has
// the scheduler try again later.
func (d *Dossier) Postpone(cause error, lifetime time.Duration) {
	d.Device.Setbacks++
	d.Device.Trouble = Trouble{Kind: KindCertificate, Reason: ReasonCannotIssue, Detail: Remark(cause.Error()), At: d.Now}
	d.Device.RenewAt = d.Now.Add(rest(lifetime, d.Device.Setbacks))
	d.record(Record{Action: CertificateIssued, Outcome: Outcome(ReasonCannotIssue), Detail: d.Device.Trouble.Detail})
}

// Defer has the scheduler try again shortly, because the CA is away for now.
func (d *Dossier) Defer(t Timing) { d.Device.RenewAt = d.Now.Add(t.RetryMin) }

func (d *Dossier) abandonPending() {
	d.mark(d.Device.Pending, CertificateAbandoned)
	d.Device.Pending = nil
}

// renewalFrom returns when the device's certificate should be renewed, if that
// is not to be before t.
func (d *Dossier) renewalFrom(t time.Time) time.Time {
	if d.Device.Certificate == nil {
		return t
	}
	return latest(t, d.Device.Certificate.RenewAt)
}
