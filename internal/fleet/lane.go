package fleet

// A Gate is what can hold a job back: a campaign, by its id, or [GateRenewal].
// What a person asks for has none.
type Gate string

// GateRenewal is the breaker on all that the service does to a profile unasked.
const GateRenewal Gate = "renewal"

// A Lane is all that decides whether a due job may be sent now. The store keeps
// each lane apart, so holding one back costs nothing, however long it is.
type Lane struct {
	Priority Priority
	Profile  ProfileName
	Gate     Gate
	// AnyTime is an operator's override of the maintenance windows. NearExpiry is a
	// rotation that may have to be.
	AnyTime, NearExpiry bool
	// Untried has not been sent before.
	Untried bool
}

// Lane returns the lane of an open job.
func (d *Dossier) Lane(j *Job) Lane {
	standing, gate := d.Device.Standing, j.Gate
	if j.State == Waiting && (j.NextAt.IsZero() || j.Kind.procedure().operation(j).reads()) {
		gate = "" // it only looks for proof, and holding it back would hide a failure
	}
	return Lane{
		Priority: j.Priority, Profile: d.Device.Profile, Gate: gate, AnyTime: j.AnyTime, Untried: j.Attempts == 0,
		NearExpiry: j.Kind == KindCertificate && (standing == Overdue || standing == Expired),
	}
}

// A Progress is what a job says of the change that it carries.
type Progress string

// The kinds of progress.
const (
	// Untried and Absent say nothing: the device has not been asked, or not reached.
	Untried Progress = "untried"
	Absent  Progress = "absent"
	// Working has reached the device, and is not decided.
	Working Progress = "working"
	Good    Progress = "succeeded"
	Bad     Progress = "failed"
	// Unreached ran out of time while absent. Skipped was not needed, or cancelled.
	Unreached Progress = "unreached"
	Skipped   Progress = "skipped"
)

// Progress counts a refusal against the change at once, although the job will
// try again: by then a whole wave could have been sent.
func (j *Job) Progress() Progress {
	switch {
	case j.State == Succeeded:
		return Good
	case j.State == Cancelled:
		return Skipped
	case j.State == Waiting:
		return Working
	case j.Refusal == ReasonFailure, j.Refusal == ReasonRejected && j.Attempts-j.Silences >= maxRefusals:
		return Bad
	case j.State == Failed && (j.Reason.Absence() || j.Evidence.Accepted.IsZero() && j.Reason.garbled()):
		return Unreached
	case j.State == Failed:
		return Bad
	case j.Reason == ReasonRejected, j.Reason == ReasonPending:
		return Working
	case j.Reason == "", j.Reason == ReasonInterrupted:
		return Untried
	}
	return Absent
}
