// Package fleet holds the domain and its rules: devices, their certificates,
// and the jobs that bring one to the other.
//
// Every change is a method on a [Dossier], which is one device and what hangs on
// it. The store loads a dossier under the device's lock, a rule changes it, and
// the store commits the result together with the audit records that the rule
// left. No rule touches a store, a clock or a socket.
package fleet

import (
	"slices"
	"time"
)

// A Dossier is one device in the course of one transaction.
type Dossier struct {
	// Now is the time of the transaction, by the store's clock.
	Now time.Time
	// Actor is who the audit records will name.
	Actor Actor

	Device Device
	// Jobs holds the jobs named by [Device.LiveJobs], and any that a rule adds.
	Jobs []*Job

	// The rest starts empty, and is for the store to carry out.
	Certificates []Certificate
	Amendments   []Amendment
	Events       []Event
	Records      []Record

	// past holds the memberships that a new one has displaced.
	past []Membership
}

// An Amendment is a change to a certificate that is already stored. Most
// transactions touch none, so a dossier does not load them.
type Amendment struct {
	Certificate CertificateID
	Apply       func(*Certificate)
}

// Amended returns c as it will be once the dossier is stored.
func (d *Dossier) Amended(c Certificate) Certificate {
	for _, a := range d.Amendments {
		if a.Certificate == c.ID {
			a.Apply(&c)
		}
	}
	return c
}

// Exists reports whether the device is in the inventory. It is false in the
// dossier from which a new device is made.
func (d *Dossier) Exists() bool { return !d.Device.AddedAt.IsZero() }

// Job returns the live job with this id, or nil.
func (d *Dossier) Job(id JobID) *Job {
	if i := slices.IndexFunc(d.Jobs, func(j *Job) bool { return j.ID == id }); i >= 0 {
		return d.Jobs[i]
	}
	return nil
}

// openJobs returns the open jobs, oldest first. The caller may end them as it goes.
func (d *Dossier) openJobs() []*Job {
	var open []*Job
	for _, j := range d.Jobs {
		if j.State.Open() {
			open = append(open, j)
		}
	}
	return open
}

// openOf returns the oldest open job of a kind, or nil.
func (d *Dossier) openOf(kind Kind) *Job {
	if i := slices.IndexFunc(d.Jobs, func(j *Job) bool { return j.Kind == kind && j.State.Open() }); i >= 0 {
		return d.Jobs[i]
	}
	return nil
}

// record adds r to the audit log, as something that the actor did to the device.
func (d *Dossier) record(r Record) {
	r.Organisation, r.Device = d.Device.Organisation, d.Device.ID
	d.Records = append(d.Records, d.Actor.Did(d.Now, r))
}

func (d *Dossier) recordJob(j *Job, action Action, outcome Outcome, detail string) {
	d.record(Record{Action: action, Job: j.ID, Campaign: j.Campaign, Serial: j.Serial, Outcome: outcome, Evidence: j.Evidence.Level(), Detail: detail})
}

func (d *Dossier) amend(h *Held, change func(*Certificate)) {
	if h != nil {
		d.Amendments = append(d.Amendments, Amendment{Certificate: h.ID, Apply: change})
	}
}

func (d *Dossier) mark(h *Held, state CertificateState) {
	d.amend(h, func(c *Certificate) { c.State = state })
}
