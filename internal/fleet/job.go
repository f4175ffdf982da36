package fleet

import (
	"time"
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
	PriorityScan     Priority = 1
	PriorityRenewal  Priority = 2
	PriorityCampaign Priority = 3
	PriorityRequest  Priority = 4
	MaxPriority      Priority = 9
)

// Automatic is the order of what the service does unasked.
var Automatic = Order{Priority: PriorityRenewal, Gate: GateRenewal}

// An Order says how urgently a job is wanted.
type Order struct {
	Priority Priority
	// NotBefore holds the job back until then.
	NotBefore time.Time
	Gate      Gate
	// AnyTime overrides the maintenance windows.
	AnyTime bool
}

// A Job is one thing to be done to one device, and the record of how it went.
type Job struct {
	ID           JobID
	Kind         Kind
	Device       DeviceID
	Organisation Organisation
	RequestedBy  string
	Campaign     CampaignID
	// Paced is the profile whose breaker counts this job, if one does.
	Paced ProfileName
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
	Certificate      CertificateID
	Serial           Serial
	File             FileFormat
	Probation        time.Duration
	RevokeSuperseded bool
	// Round is how many rotations had failed in a row before this one.
	Round int

	// These are set in a firmware job. Replaced is the version known before it,
	// and Reported the one that the device gave last.
	Replaced, Reported string
	// LookFirst has the version read before the update is sent.
	LookFirst bool
	Restart   Restart
	// Activated is set once the device itself has reported the restart.
	Activated bool
	Fetched   []Span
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
func (j *Job) Again() Order {
	return Order{Priority: max(j.Priority, PriorityRequest), AnyTime: j.AnyTime}
}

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
	// Root is the newest in a trust bundle.
	Root     KeyID
	Platform PlatformKey
}
