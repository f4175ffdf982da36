package fleet

import (
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A Bundle is the file of roots that a device took last.
type Bundle struct {
	// Root is the newest root in it.
	Root KeyID
	Job  JobID
	// Until Probation ends, event 7002 undoes the delivery.
	Probation time.Time
}

// DeliverBundle opens a job that gives the device the roots, up to and including
// root, or joins the open one.
func (d *Dossier) DeliverBundle(p Profile, root KeyID, order Order, t Timing) (*Job, error) {
	if !p.TakesCAFile {
		return nil, problem.Conflict.Errorf("devices of the profile %s would take a CA file for their own certificate", p.Name).
			WithHint("if they can tell the two apart, set profiles.%s.takes_ca_file", p.Name)
	}
	if j := d.openOf(KindTrustBundle); j != nil && j.Target.Root == root {
		d.Hurry(j, order)
		return j, nil
	}
	j, err := d.request(KindTrustBundle, Target{Root: root}, Downloaded, order, t)
	if err == nil {
		j.Target.Path, j.Probation = certificatePath(j), p.Probation
	}
	return j, err
}

// bundleDelivery is the procedure of [KindTrustBundle].
type bundleDelivery struct{ single }

func (bundleDelivery) operation(*Job) Operation { return UpdateCertificate }

func (bundleDelivery) accepted(d *Dossier, j *Job, _ Answer, t Timing) {
	d.endProbations()
	d.remind(j, t)
}

func (bundleDelivery) lapsed(*Job) (Reason, string) {
	return ReasonNotDownloaded, "the device said OK, but nothing fetched the file"
}

func (bundleDelivery) observed(d *Dossier, j *Job, e Event) bool {
	bundle := &d.Device.Bundle
	onProbation := bundle.Job == j.ID && !d.Now.After(bundle.Probation)
	if e.Number != oslp.Event_SECURITY_EVENTS_INVALID_CERTIFICATE || !onProbation && (!j.State.Open() || !d.told(j)) {
		return false
	}
	if onProbation {
		*bundle = Bundle{}
	}
	d.end(j, Failed, ReasonCertificateInvalid, e.summary())
	return true
}

func (bundleDelivery) ended(d *Dossier, j *Job) {
	if d.noteOutcome(j); j.State == Succeeded {
		d.Device.Bundle = Bundle{Root: j.Target.Root, Job: j.ID, Probation: d.Now.Add(j.Probation)}
	}
}

// endProbations follows the device's OK to another file. From then on, event 7002
// is about that one.
func (d *Dossier) endProbations() {
	d.Device.Bundle.Probation = time.Time{}
	if held := d.Device.Certificate; held != nil {
		held.Probation = time.Time{}
	}
}
