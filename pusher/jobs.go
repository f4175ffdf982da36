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
	// Repeat starts a job like one that has ended, for each kind.
	Repeat map[fleet.Kind]func(context.Context, auth.Caller, fleet.Job) (fleet.Job, error)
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
		return fleet.Job{}, store.NoJob(id)
	}
	return job, err
}

// Cancel ends an open job.
func (s Jobs) Cancel(ctx context.Context, caller auth.Caller, id fleet.JobID) (fleet.Job, error) {
	job, err := s.get(ctx, caller, auth.Operate, id)
	if err != nil {
		return job, err
	}
	err = caller.Update(ctx, s.Store, job.Device, func(d *fleet.Dossier) error {
		if err := d.Cancel(id); err != nil {
			return err
		}
		job = *d.Job(id)
		return nil
	})
	return job, err
}

// Retry sends an open job now. For one that failed or was cancelled it starts
// another, and leaves the first as a record.
func (s Jobs) Retry(ctx context.Context, caller auth.Caller, id fleet.JobID) (fleet.Job, error) {
	job, err := s.get(ctx, caller, auth.Operate, id)
	switch {
	case err != nil:
		return job, err
	case job.State == fleet.Succeeded:
		return job, problem.Conflict.Errorf("job %s succeeded, so there is nothing to retry", id)
	case !job.State.Open():
		return s.Repeat[job.Kind](ctx, caller, job)
	}
	err = caller.Update(ctx, s.Store, job.Device, func(d *fleet.Dossier) error {
		j := d.Job(id)
		if j == nil || !j.State.Open() {
			return problem.Conflict.Errorf("job %s has just ended", id)
		}
		d.Hurry(j, fleet.Order{Priority: fleet.PriorityRequest})
		job = *j
		return nil
	})
	return job, err
}
