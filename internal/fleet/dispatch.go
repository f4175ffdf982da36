package fleet

import (
	"crypto/x509"
	"errors"
	"time"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

// maxRefusals is how often a device may answer FAILURE before the job fails.
const maxRefusals = 3

const minTicketPause, maxTicketPause = 250 * time.Millisecond, 30 * time.Second

// ErrLeaseLost means that an answer came after its lease had ended, so the job
// may be in other hands.
var ErrLeaseLost = errors.New("the lease ended before the answer was stored")

// A Lease reserves a device for one exchange. Without a job, it keeps the device
// free for a registration that is expected.
type Lease struct {
	Job   JobID
	Until time.Time
}

// An Exchange is one request for a transport to deliver.
type Exchange struct {
	// Device is as it was when the lease began.
	Device    Device
	Lease     Lease
	Operation Operation
	Target    Target
	Priority  Priority
	// Ticket is set if a gateway has the request already.
	Ticket string
}

// An Answer is what came of an exchange.
type Answer struct {
	// Reason is empty if the device said OK.
	Reason Reason
	Detail string
	// Version comes with the OK to GetFirmwareVersion.
	Version string
	// Presented is what a TLS handshake showed.
	Presented *x509.Certificate
	// Ticket is set while a gateway owes the answer.
	Ticket string
	// Receipt is set if the answer came over OSLP, signed by the device. It has
	// yet to be shown fresh.
	Receipt *oslp.Receipt
}

// Begin moves a due job on. Usually that leases the device and returns the
// exchange to make. If instead the job is out of time, or cannot be sent yet,
// it returns nil. Either way the job is no longer due.
func (d *Dossier) Begin(j *Job, t Timing) *Exchange {
	if stale := d.Job(d.Device.Lease.Job); stale != nil && stale.State.Open() {
		d.delay(stale, Answer{Reason: ReasonInterrupted, Detail: "no answer was stored before the lease ended"})
	}
	d.Device.Lease = Lease{}

	if !d.Now.Before(j.Ticket.Until) && j.Ticket.ID != "" {
		d.delay(j, Answer{Reason: ReasonNoAnswer, Detail: "GXF gave no result for " + j.Ticket.ID})
		j.Ticket = Ticket{}
	}
	operation := j.Kind.procedure().operation(j)
	// If we were away when we should have looked for proof, look before judging.
	lastLook := j.State == Waiting && operation.reads() && j.NextAt.Before(j.Deadline) && (!j.Reason.Absence() || j.Reason == ReasonInterrupted)
	reachable := d.Device.Reachable() || operation == TLSHandshake

	switch {
	case !d.Now.Before(j.limit()) && (!lastLook || !reachable):
		d.lapse(j)
		return nil
	case !reachable:
		j.NextAt = time.Time{}
		d.delay(j, Answer{Reason: ReasonUnregistered, Detail: "waiting for the device to register"})
		return nil
	}
	if j.Ticket.ID == "" {
		j.Attempts++
	}
	if j.State == Queued {
		j.Restart = NotRestarted
	}
	if operation == SetPlatformKey {
		d.offer(j.Target.Platform)
	}
	d.Device.Lease = Lease{Job: j.ID, Until: d.Now.Add(t.Lease)}
	return &Exchange{Device: d.Device, Lease: d.Device.Lease, Operation: operation, Target: j.Target, Priority: j.Priority, Ticket: j.Ticket.ID}
}

func (d *Dossier) lapse(j *Job) {
	reason, detail := j.Reason, j.Detail
	switch {
	case j.State == Waiting:
		reason, detail = j.Kind.procedure().lapsed(j)
	case reason == "":
		reason, detail = ReasonNotSent, "the deadline passed before its turn came"
	}
	d.end(j, Failed, reason, detail)
}

// delay notes why an open job made no progress.
func (d *Dossier) delay(j *Job, a Answer) {
	j.Reason, j.Detail = a.Reason, Remark(a.Detail)
	d.recordJob(j, JobAttempted, Outcome(a.Reason), j.Detail)
	d.follow(j)
}

// Settle stores the answer to an exchange, and frees the device. It returns the
// answer as judged: an OK that was replayed is no OK.
func (d *Dossier) Settle(x *Exchange, a Answer, t Timing) (Answer, error) {
	if held := d.Device.Lease; held.Job != x.Lease.Job || !held.Until.Equal(x.Lease.Until) || d.Now.After(held.Until) {
		return a, ErrLeaseLost
	}
	d.Device.Lease = Lease{}
	if x.Operation != TLSHandshake {
		a = d.judge(x.Device.Session, a)
		if signedWith := x.Device.Platform.Next(); a.Receipt != nil {
			d.Device.Platform.heard(signedWith)
		} else if a.Reason == ReasonNoAnswer {
			d.Device.Platform.unheard(signedWith)
		}
	}

	j := d.Job(x.Lease.Job)
	switch {
	case !j.State.Open():
		if a.Reason == "" && !x.Operation.reads() && j.Evidence.Accepted.IsZero() {
			j.Evidence.Accepted = d.Now
		}
		d.recordJob(j, JobAttempted, a.Outcome(), "the job had ended meanwhile")
	case a.Presented != nil:
		d.probed(j, a.Presented, t)
	case a.Ticket != "":
		d.await(j, a, t)
	case a.Reason == "" && j.LookFirst:
		d.looked(j, a)
	case a.Reason == "":
		d.accept(j, a, t)
	default:
		d.delay(j, a)
		d.retry(j, x, t)
	}
	d.follow(j)
	return a, nil
}

// Outcome returns "ok", or the reason why not.
func (a Answer) Outcome() Outcome {
	if a.Reason == "" {
		return OutcomeOK
	}
	return Outcome(a.Reason)
}

// await has the job ask a gateway for its answer, ever less often.
func (d *Dossier) await(j *Job, a Answer, t Timing) {
	if j.Ticket.ID != a.Ticket {
		j.Ticket = Ticket{ID: a.Ticket, Since: d.Now, Until: d.Now.Add(t.TicketTimeout)}
		d.delay(j, a)
	} else if j.Reason != a.Reason {
		d.delay(j, a)
	}
	j.NextAt = d.Now.Add(min(max(d.Now.Sub(j.Ticket.Since)/2, minTicketPause), maxTicketPause))
}

func (d *Dossier) accept(j *Job, a Answer, t Timing) {
	if j.State == Queued {
		j.State, j.Evidence.Accepted, j.Deadline = Waiting, d.Now, d.Now.Add(t.EvidenceTimeout)
	}
	j.Accepts++
	j.Reason, j.Detail, j.NextAt, j.Ticket = "", "", time.Time{}, Ticket{}
	d.recordJob(j, JobAttempted, OutcomeOK, "")
	j.Kind.procedure().accepted(d, j, a, t)
	d.conclude(j)
}

// A request that crosses a registration has a stale number, which makes the device
// register once more. Any request sent at once, for this job or another, would
// cross that one too, and so on for ever. The device is left alone until it has
// registered, or for this long.
const reregistrationPause = 3 * time.Second

func (d *Dossier) retry(j *Job, x *Exchange, t Timing) {
	j.NextAt, j.Ticket = d.Now.Add(t.pause(j.ID, j.Attempts)), Ticket{}
	if j.Reason.Refusal() {
		j.Refusal = j.Reason
	} else {
		j.Silences++
	}
	reregistered := x.Device.Session.Epoch != d.Device.Session.Epoch
	switch {
	case j.Reason == ReasonGatewayFault, j.Kind == KindProbe && j.Reason != ReasonInterrupted:
		d.end(j, Failed, j.Reason, j.Detail)
	case j.Reason == ReasonFailure:
		if j.Refusals++; j.Refusals >= maxRefusals {
			d.end(j, Failed, j.Reason, j.Detail)
		}
	case j.Reason == ReasonNoAnswer && reregistered:
		j.NextAt = d.Now.Add(reregistrationPause)
		d.Device.Lease = Lease{Until: j.NextAt}
	case j.Reason == ReasonInterrupted, j.Reason.Absence() && reregistered:
		j.NextAt = d.Now
	}
}
