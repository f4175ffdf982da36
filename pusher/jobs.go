package pusher

import (
	"context"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Jobs owns the use cases that concern jobs of any kind.
type Jobs struct {
	Store store.Store
	// Owners has the package that starts each kind of job.
	Owners map[fleet.Kind]Owner
}

// An Owner can start a job like one of its own that has ended.
type Owner interface {
	Repeat(ctx context.Context, caller auth.Caller, ended fleet.Job) (fleet.Job, error)
}

// List lists jobs, newest first.
func (s Jobs) List(ctx context.Context, caller auth.Caller, f fleet.JobFilter, page store.Page) (store.List[fleet.Job], error) {
	if err := caller.Narrow(auth.View, &f.Organisation); err != nil {
		return store.List[fleet.Job]{}, err
	}
	return s.Store.Jobs(ctx, f, page)
}

// Get returns one job.
func (s Jobs) Get(ctx context.Context, caller auth.Caller, id fleet.JobID) (fleet.Job, error) {
	return s.get(ctx, caller, auth.View, id)
}

func (s Jobs) get(ctx context.Context, caller auth.Caller, p auth.Permission, id fleet.JobID) (fleet.Job, error) {
	if err := caller.Require(p); err != nil {
		return fleet.Job{}, err
	}
	job, err := s.Store.Job(ctx, id)
	if err == nil && !caller.Sees(job.Organisation) {
		return fleet.Job{}, auth.Hide(store.NoJob(id), "")
	}
	return job, err
}

// Cancel ends an open job.
func (s Jobs) Cancel(ctx context.Context, caller auth.Caller, id fleet.JobID) (fleet.Job, error) {
	job, err := s.get(ctx, caller, auth.Operate, id)
	if err != nil {
		return job, err
	}
	return caller.Start(ctx, s.Store, job.Device, func(d *fleet.Dossier) (*fleet.Job, error) { return d.Job(id), d.Cancel(id) })
}

// Retry sends an open job now. For one that failed or was cancelled it starts
// another, and leaves the first as a record. anyTime overrides the windows.
func (s Jobs) Retry(ctx context.Context, caller auth.Caller, id fleet.JobID, anyTime bool) (fleet.Job, error) {
	job, err := s.get(ctx, caller, auth.Operate, id)
	job.AnyTime = anyTime
	switch {
	case err != nil:
		return job, err
	case job.State == fleet.Succeeded:
		return job, problem.Conflict.Errorf("job %s succeeded, so there is nothing to retry", id)
	case !job.State.Open():
		return s.Owners[job.Kind].Repeat(ctx, caller, job)
	}
	return caller.Start(ctx, s.Store, job.Device, func(d *fleet.Dossier) (*fleet.Job, error) {
		j := d.Job(id)
		if j == nil || !j.State.Open() {
			return nil, problem.Conflict.Errorf("job %s has just ended", id)
		}
		d.Hurry(j, job.Again())
		return j, nil
	})
}
