package fleet

import (
	"time"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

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
	} else {
		d.remind(j, t)
	}
	d.Device.Bundle.Probation = time.Time{}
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
		if restored := device.Certificate; restored != nil {
			restored.RevokeAt = time.Time{}
			d.mark(restored, CertificateCurrent)
		}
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
		delivered.Since, delivered.Job, delivered.Probation = d.Now, j.ID, d.Now.Add(j.Probation)
		d.replaceCertificate(delivered, j.RevokeSuperseded, j.Probation)
		device.Pending = nil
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
