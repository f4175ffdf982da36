package fleet

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// DueAt returns when the dispatcher must next look at j, or the zero time if it
// never need. No job is due while its device is in an exchange.
func (d *Dossier) DueAt(j *Job) time.Time {
	if !j.State.Open() {
		return time.Time{}
	}
	at := latest(earliest(j.NextAt, j.limit()), d.Device.Lease.Until)
	for _, other := range d.Jobs {
		if other != j && j.Ticket.ID == "" {
			at = latest(at, other.Ticket.Until)
		}
	}
	return at
}

// maxOpenJobs keeps a dossier small, whatever a caller does.
const maxOpenJobs = 64

// request opens a job that needs nothing prepared.
func (d *Dossier) request(kind Kind, target Target, required Level, order Order, t Timing) (*Job, error) {
	if err := d.checkActive(); err != nil {
		return nil, err
	}
	if d.Device.KeyBarred && kind != KindProbe {
		return nil, d.quarantine()
	}
	if len(d.Device.OpenJobs) >= maxOpenJobs {
		return nil, problem.Conflict.Errorf("device %s has %d open jobs already", d.Device.ID, maxOpenJobs).WithHint("cancel some, or wait for the device")
	}
	if order.NotBefore.After(d.Now.AddDate(10, 0, 0)) {
		return nil, problem.Invalid.Errorf("the scheduled time is more than ten years away")
	}
	j := d.open(kind, order, t)
	j.Target, j.Required = target, required
	d.recordJob(j, JobCreated, "", strings.Join(strings.Fields(fmt.Sprint(kind, " ", target.Image, " ", target.Version, " ", target.Domain, target.Path)), " "))
	return j, nil
}

// open adds a queued job.
func (d *Dossier) open(kind Kind, order Order, t Timing) *Job {
	start := latest(d.Now, order.NotBefore)
	j := &Job{
		ID: NewID[JobID](d.Now), Kind: kind, Order: order,
		Device: d.Device.ID, Organisation: d.Device.Organisation, RequestedBy: d.Actor.Name,
		State: Queued, CreatedAt: d.Now, NextAt: start, Deadline: start.Add(t.Deadline),
	}
	// A device that has failed before says nothing new about its profile.
	if before := d.Device.Trouble.Reason; order.Gate == GateRenewal && (before == "" || before.Absence()) {
		j.Paced = d.Device.Profile
	}
	j.Stamps.First = d.stamp()
	j.Stamps.Last = j.Stamps.First
	d.Jobs = append(d.Jobs, j)
	d.Device.OpenJobs = append(d.Device.OpenJobs, j.ID)
	return j
}

// end closes a job, and lets its procedure draw the consequences.
func (d *Dossier) end(j *Job, state State, reason Reason, detail string) {
	j.State, j.EndedAt, j.NextAt = state, d.Now, time.Time{}
	j.Reason, j.Detail, j.Ticket = reason, detail, Ticket{}
	d.Device.OpenJobs = slices.DeleteFunc(slices.Clone(d.Device.OpenJobs), func(id JobID) bool { return id == j.ID })
	d.recordJob(j, JobEnded, Outcome(state), reason.With(detail))
	j.Kind.procedure().ended(d, j)
	d.follow(j)
}

// Cancel ends an open job. What has already reached the device cannot be recalled.
func (d *Dossier) Cancel(id JobID) error {
	j := d.Job(id)
	if j == nil || !j.State.Open() {
		return problem.Conflict.Errorf("job %s has already ended", id)
	}
	d.end(j, Cancelled, ReasonCancelled, "by "+d.Actor.Name)
	return nil
}

// Hurry has an open job skip its pause, and take on a more urgent order.
func (d *Dossier) Hurry(j *Job, order Order) {
	if j.Priority, j.AnyTime = max(j.Priority, order.Priority), j.AnyTime || order.AnyTime; j.Gate == GateRenewal || order.Gate == "" {
		j.Gate = order.Gate
	}
	if order.NotBefore.Before(j.NotBefore) {
		j.NotBefore = order.NotBefore
	}
	d.expedite(j)
	d.recordJob(j, JobHurried, "", "")
}

// expedite brings the job's next exchange forward, as far as its order allows.
func (d *Dossier) expedite(j *Job) {
	j.NextAt = earliest(j.NextAt, latest(d.Now, j.NotBefore))
}
