package fleet

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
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
func (d *Dossier) Rotate(p Profile, fresh *Issued, priority Priority, t Timing) (*Job, error) {
	device, order := &d.Device, Order{Priority: priority}
	if err := d.checkActive(); err != nil {
		return nil, err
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
		device.Pending = d.keep(fresh.Certificate, fresh.At, KeyID(hex.EncodeToString(fresh.AuthorityKeyId)), CertificatePending, p)
		device.Pending.Recipe = p.Recipe()
		d.record(Record{Action: CertificateIssued, Serial: device.Pending.Serial, Detail: "valid until " + fresh.NotAfter.Format(time.RFC3339)})
	}

	j := d.open(KindCertificate, order, t)
	j.Certificate, j.Serial = device.Pending.ID, device.Pending.Serial
	j.Required, j.File, j.Probation, j.Round = p.Confirm, p.File, p.Probation, device.Setbacks
	j.Target = Target{Path: certificatePath(j), Port: p.ProbePort}
	// Past its own renewal time, a certificate is not worth delivering.
	j.Deadline = earliest(j.Deadline, device.Pending.RenewAt)
	device.Rotation = j.ID
	d.recordJob(j, JobCreated, "", string(j.Kind))
	d.Review()
	return j, nil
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

// rotation is the procedure of [KindCertificate].
type rotation struct{}

// A rotation that needs verifying turns to handshakes once asking again is no use.
func (rotation) operation(j *Job) Operation {
	if j.State == Waiting && j.Required == Verified && (!j.Evidence.Downloaded.IsZero() || j.Accepts > maxReminders) {
		return TLSHandshake
	}
	return UpdateCertificate
}

func (r rotation) accepted(d *Dossier, j *Job, _ Answer, t Timing) {
	j.Deadline = earliest(j.Deadline, d.Device.Pending.NotAfter)
	if r.operation(j) == TLSHandshake {
		j.NextAt = d.Now.Add(t.poll(0))
	} else if j.Accepts <= maxReminders {
		j.NextAt = d.Now.Add(t.pause(j.ID, j.Accepts+1))
	}
}

func (rotation) lapsed(j *Job) (Reason, string) {
	switch {
	case j.Evidence.Downloaded.IsZero():
		return ReasonNotDownloaded, "the device said OK, but nothing fetched the certificate"
	case j.Reason == ReasonNotInstalled:
		return j.Reason, j.Detail
	}
	return ReasonNotVerified, Reason("no TLS handshake showed the certificate").With(j.Detail)
}

func (rotation) registered(*Dossier, *Job) {}

func (rotation) observed(d *Dossier, j *Job, e Event) bool {
	if e.Number != oslp.Event_SECURITY_EVENTS_INVALID_CERTIFICATE || !d.suspect(j) {
		return false
	}
	if j.State == Succeeded {
		// Step back to just before the confirmation, and fail from there. A later
		// rotation would deliver more of the same, so it stops too.
		device := &d.Device
		if later := d.Job(device.Rotation); later != nil {
			d.end(later, Cancelled, ReasonCancelled, "the device refused the certificate before this one")
		}
		d.abandonPending()
		device.Pending, device.Certificate, device.Previous = device.Certificate, device.Previous, nil
		d.mark(device.Certificate, CertificateCurrent)
	}
	d.end(j, Failed, ReasonCertificateInvalid, e.summary())
	return true
}

// suspect reports whether a complaint about a certificate is to be laid on this
// rotation. The event does not say which certificate it means.
func (d *Dossier) suspect(j *Job) bool {
	held := d.Device.Certificate
	onProbation := held != nil && !d.Now.After(held.Probation)
	switch {
	case !j.State.Open():
		return onProbation && held.Job == j.ID
	case !j.Evidence.Downloaded.IsZero():
		return true
	}
	// The event can overtake our note of the download. When in doubt, fail the
	// job, unless the certificate before it explains the complaint.
	return d.told(j) && !onProbation && held.standingAt(d.Now) != Expired
}

func (rotation) ended(d *Dossier, j *Job) {
	device := &d.Device
	delivered := device.Pending
	device.Rotation, device.Setbacks = "", 0
	switch j.State {
	case Succeeded:
		d.mark(device.Certificate, CertificateSuperseded)
		d.mark(delivered, CertificateCurrent)
		delivered.Since, delivered.Job, delivered.Probation = d.Now, j.ID, d.Now.Add(j.Probation)
		if old := device.Certificate; old != nil {
			old.Probation = time.Time{} // should it come back, a repeated complaint is not about it
		}
		device.Previous, device.Certificate, device.Pending = device.Certificate, delivered, nil
	case Cancelled:
		d.abandonPending()
	default:
		device.Setbacks = j.Round + 1
		if j.Reason == ReasonCertificateInvalid {
			d.mark(delivered, CertificateRejected)
			device.Pending = nil
		}
	}
	d.noteOutcome(j)
	device.RenewAt = d.renewalFrom(d.Now.Add(rest(delivered.life(), device.Setbacks)))
	d.Review()
}
