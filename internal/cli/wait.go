package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

var errTimeout = errors.New("timed out")

// patience is the flags --wait and --timeout.
type patience struct {
	wait    bool
	timeout time.Duration
}

func (p *patience) flags(c *cobra.Command, until string) {
	c.Flags().BoolVar(&p.wait, "wait", false, "wait until "+until+", and exit 0 only then")
	durationFlag(c, &p.timeout, "timeout", "10m", "give up waiting after this long, or with 0 never; the work goes on")
}

// poll repeats a request until done says so, and returns the last result. It
// rides out a restart of the service.
func poll[T any](ctx context.Context, c *client.Client, r client.Request, timeout time.Duration, last T, done func(T) bool) (T, error) {
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, timeout, fmt.Errorf("%w after %v", errTimeout, timeout))
		defer cancel()
	}
	for pause := 10 * time.Millisecond; !done(last); pause = min(2*pause, 200*time.Millisecond) {
		if !loop.Sleep(ctx, pause) {
			return last, context.Cause(ctx)
		}
		if next, err := client.Do[T](ctx, c, r); err == nil {
			last = next
		} else if !errors.Is(err, problem.Unavailable) {
			return last, err
		}
	}
	return last, nil
}

// anyTimeCommand is jobCommand for a request that can override the windows.
func (a *app) anyTimeCommand(use, short string, request func(args []string) client.Request) *cobra.Command {
	q := query{}
	c := a.jobCommand(use, short, func(args []string) client.Request { return request(args).With(url.Values(q)) })
	q.toggle(c, "any-time", "override the maintenance windows")
	return c
}

// jobCommand returns a command whose request answers with a job, which it can wait for.
func (a *app) jobCommand(use, short string, request func(args []string) client.Request) *cobra.Command {
	var p patience
	c := a.remote(use, short, func(ctx context.Context, c *client.Client, args []string) error {
		job, err := client.Do[api.Job](ctx, c, request(args))
		if err != nil {
			return err
		}
		if p.wait {
			job, err = a.awaitJob(ctx, c, job, p.timeout)
		}
		return errors.Join(show(a, job, describeJob), err)
	})
	p.flags(c, "the job has succeeded")
	return c
}

func (a *app) awaitJob(ctx context.Context, c *client.Client, job api.Job, timeout time.Duration) (api.Job, error) {
	bar := newProgress(a.err)
	defer bar.clear()
	job, err := poll(ctx, c, client.Get("jobs", string(job.ID)), timeout, job, func(j api.Job) bool {
		bar.update(0, 0, fmt.Sprintf("job %s is %s %s", j.ID, j.State, j.Reason))
		return !j.State.Open()
	})
	switch {
	case errors.Is(err, errTimeout):
		return job, problem.Unavailable.Errorf("%w, with the job still %s", err, fleet.Reason(job.State).With(job.Held)).WithHint("it goes on: lamplighter job show %s", job.ID)
	case err == nil && job.State != fleet.Succeeded:
		return job, fmt.Errorf("job %s %s: %s", job.ID, job.State, job.Reason.With(job.Detail))
	}
	return job, err
}

// awaitFleet shows the fleet getting its certificates, until done says so.
func (a *app) awaitFleet(ctx context.Context, c *client.Client, r client.Request, timeout time.Duration, done func(api.Status) bool) (api.Status, error) {
	status, err := client.Do[api.Status](ctx, c, r)
	if err != nil {
		return status, err
	}
	bar := newProgress(a.err)
	defer bar.clear()
	status, err = poll(ctx, c, r, timeout, status, func(s api.Status) bool {
		d := s.Devices
		bar.update(int64(d.WithValidCertificate), int64(d.Total),
			fmt.Sprintf("%d of %d certified, %d unregistered, %d failing", d.WithValidCertificate, d.Total, d.Unregistered, d.Failing))
		return done(s)
	})
	if errors.Is(err, errTimeout) {
		err = fmt.Errorf("%w, with %d of %d devices certified", err, status.Devices.WithValidCertificate, status.Devices.Total)
	}
	return status, err
}

func allCertified(s api.Status) bool { return s.Devices.WithValidCertificate >= s.Devices.Total }
