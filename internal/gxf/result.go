package gxf

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// gxfAttempts is how often GXF tries a silent device before it reports a fault.
const gxfAttempts = 4

// result answers a poll. Unlike GXF's, it can be asked for again.
func (s *Server) result(ctx context.Context, c *call) (*element, error) {
	ticket := fields{element: cmp.Or(c.body.optional(c.name(asyncRequest)), &element{})}
	correlation, id := ticket.word(common("CorrelationUid"), 1000), ticket.word(common("DeviceId"), maxIdentification)
	if err := cmp.Or(c.body.close(), ticket.close()); err != nil {
		return nil, err
	}
	device, err := s.device(ctx, c, id)
	if err != nil {
		return nil, err
	}
	job, err := s.find(ctx, c, device.ID, correlation)
	if err != nil {
		return nil, err
	}
	result, err := resultOf(job)
	if err != nil {
		return nil, err
	}

	answer := parent(c.name(string(c.operation)+response), leaf(c.name("Result"), result))
	if s.Schema {
		answer.add(leaf(c.name("Description"), description(job)))
	}
	switch version := c.name("FirmwareVersion"); {
	case c.operation != fleet.GetFirmwareVersion:
	case s.Schema: // which wants a version even before there is one
		answer.add(parent(version, leaf(c.name("FirmwareModuleType"), functional), leaf(c.name("Version"), job.Reported)))
	case result == resultOK:
		answer.add(leaf(version, job.Reported))
	}
	return answer, nil
}

// find returns the job that serves a request, or a zero one.
func (s *Server) find(ctx context.Context, c *call, device fleet.DeviceID, correlation string) (fleet.Job, error) {
	stamp, ok := stampOf(correlation, c.organisation, device)
	if !ok {
		return fleet.Job{}, nil
	}
	// Several can match: the one with this stamp, and older ones that were joined
	// since. The newest of the right operation is the one.
	jobs, err := s.Jobs.List(ctx, c.caller, fleet.JobFilter{Device: device, Stamp: stamp}, store.Page{Limit: 3})
	if i := slices.IndexFunc(jobs.Items, func(j fleet.Job) bool { return j.Kind.Operation() == c.operation }); i >= 0 {
		return jobs.Items[i], nil
	}
	return fleet.Job{}, err
}

// resultOf follows the device's answer, as GXF does, and not the job's proof.
func resultOf(j fleet.Job) (string, error) {
	switch {
	case !j.Evidence.Accepted.IsZero():
		return resultOK, nil
	case j.State == fleet.Cancelled:
		return resultNotOK, nil
	case j.Refusal == fleet.ReasonFailure:
		return "", &fault{message: reportsFailure}
	case j.Refusal == fleet.ReasonRejected:
		return "", &fault{message: reportsRejected}
	case j.State == fleet.Failed, j.Silences >= gxfAttempts:
		return "", &fault{message: "No response from device", reason: j.Reason.With(j.Detail)}
	}
	return resultNotFound, nil
}

func description(j fleet.Job) string {
	if j.ID == "" {
		return ""
	}
	return fleet.Reason(fmt.Sprintf("job %s is %s", j.ID, j.State)).With(j.Reason.With(j.Detail))
}
