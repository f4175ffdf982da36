package fleet

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A State is where a job stands.
type State string

// The states of a job. The first two are open, and have a deadline.
const (
	// Queued has no OK from the device yet.
	Queued State = "queued"
	// Waiting has the OK, and waits for proof.
	Waiting   State = "waiting"
	Succeeded State = "succeeded"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

// States lists every state.
var States = []State{Queued, Waiting, Succeeded, Failed, Cancelled}

// Open reports whether the job has yet to end.
func (s State) Open() bool { return s == Queued || s == Waiting }

// A Priority runs from 0 to 9, as in GXF. Of the jobs that are due, the highest
// goes first.
type Priority uint8

// The priorities that we choose ourselves. A person's request overtakes routine work.
const (
	PriorityScan    Priority = 1
	PriorityRenewal Priority = 2
	PriorityRequest Priority = 4
	MaxPriority     Priority = 9
)

// An Order says how urgently a job is wanted.
type Order struct {
	Priority Priority
	// NotBefore holds the job back until then.
	NotBefore time.Time
}

// A Job is one thing to be done to one device, and the record of how it went.
type Job struct {
	ID           JobID
	Kind         Kind
	Device       DeviceID
	Organisation Organisation
	RequestedBy  string
	Order

	State              State
	CreatedAt, EndedAt time.Time
	// NextAt is when the next exchange is due; zero if the job waits for
	// something else. At Deadline it fails.
	NextAt, Deadline time.Time
	// Attempts counts the exchanges begun. Of their answers, Accepts counts the
	// OKs, Refusals the FAILUREs, and Silences those that never came.
	Attempts, Accepts, Refusals, Silences int
	// Reason is why the job failed or, while it is open, what last held it up.
	Reason Reason
	Detail string
	// Refusal is the last no that the device gave, which later silence does not hide.
	Refusal Reason
	Ticket  Ticket
	Stamps  Stamps

	Required Level
	Evidence Evidence

	// Target is what the device is told.
	Target Target

	// The rest is set in a rotation.
	Certificate CertificateID
	Serial      Serial
	File        FileFormat
	Probation   time.Duration
	// Round is how many rotations had failed in a row before this one.
	Round int

	// These are set in a firmware job. Replaced is the version known before it,
	// and Reported the one that the device gave last.
	Replaced, Reported string
	Restart            Restart
	Fetched            []Span
}

// A Ticket is a gateway's receipt for a request, with which to ask for the answer.
type Ticket struct {
	ID           string
	Since, Until time.Time
}

// Stamps name the requests that a job serves, as GXF's correlation ids do: by a
// millisecond. No two requests for one device share one. First and Last differ
// once another request has joined the job.
type Stamps struct{ First, Last time.Time }

func (d *Dossier) stamp() time.Time {
	d.Device.LastStamp = latest(d.Now.Truncate(time.Millisecond), d.Device.LastStamp.Add(time.Millisecond))
	return d.Device.LastStamp
}

// Again returns the order for a repeat of j that someone asks for now.
func (j *Job) Again() Order { return Order{Priority: max(j.Priority, PriorityRequest)} }

// limit is the deadline, or later while a gateway may yet bring an answer.
func (j *Job) limit() time.Time { return latest(j.Deadline, j.Ticket.Until) }

// told reports whether the device has the job's request, or is just being given it.
func (d *Dossier) told(j *Job) bool { return j.State == Waiting || d.Device.Lease.Job == j.ID }

// A Target holds the arguments of a request to a device.
type Target struct {
	// Domain is the server to download from. Empty means ours, under the name
	// that it has when the request is sent.
	Domain string
	Path   string
	Image  ImageID
	// Version is the firmware that the device should end up running.
	Version string
	// Model is the one that the image is for, if it is for one.
	Model string
	// Port is where the device serves TLS.
	Port uint16
}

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
	j.Priority = max(j.Priority, order.Priority)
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
