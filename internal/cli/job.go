package cli

import (
	"context"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (a *app) job() *cobra.Command {
	q := query{}
	jobs := list(a, "list", "List jobs, newest first", jobTable, func([]string) client.Request { return client.Get("jobs").With(url.Values(q)) })
	q.text(jobs, "device", "only this device's")
	deviceFilters(q, jobs)
	choice(q, jobs, "state", "only in this state", fleet.States)
	choice(q, jobs, "kind", "only of this kind", fleet.Kinds())

	return group("job", "Follow what is sent to devices", jobs,
		a.jobCommand("show JOB", "Show a job and its evidence", func(args []string) client.Request { return client.Get("jobs", args[0]) }),
		a.anyTimeCommand("retry JOB", "Send an open job now, or start a failed one anew", func(args []string) client.Request {
			return client.Post("jobs", args[0], "retry")
		}),
		a.remote("cancel JOB", "End an open job", func(ctx context.Context, c *client.Client, args []string) error {
			return fetch(ctx, a, c, client.Post("jobs", args[0], "cancel"), describeJob)
		}),
	)
}

var jobTable = table[api.Job]{
	header: "JOB\tKIND\tDEVICE\tSTATE\tEVIDENCE\tATTEMPTS\tCREATED\tREASON",
	empty:  "No jobs match.",
	row: func(j api.Job) []any {
		return []any{j.ID, j.Kind, j.Device, j.State, j.Evidence.Level, j.Attempts, j.CreatedAt, j.Reason}
	},
}

func describeJob(s sheet, j api.Job) {
	e := j.Evidence
	s.line("Job", j.ID)
	s.line("Kind", j.Kind)
	s.line("Device", j.Device)
	s.line("State", j.State)
	s.line("Held", j.Held)
	s.line("Note", j.Reason.With(j.Detail))
	s.line("Certificate", j.Serial)
	s.line("Campaign", j.Campaign)
	s.line("Image", j.Image)
	s.line("Location", j.Location)
	s.line("Expected", j.Expected)
	s.line("Firmware", j.Version)
	if e.Required != "" {
		s.line("Evidence", fmt.Sprintf("%s (needs %s)", e.Level, e.Required))
	}
	s.line("Created", fmt.Sprintf("%s by %s", cell(j.CreatedAt), j.RequestedBy))
	s.line("Accepted", e.AcceptedAt)
	if e.DownloadedBy != "" {
		s.line("Downloaded", fmt.Sprintf("%s by %s", cell(e.DownloadedAt), e.DownloadedBy))
	}
	s.line("Verified", e.VerifiedAt)
	s.line("Ended", j.EndedAt)
	s.line("Attempts", j.Attempts)
	s.line("Next attempt", j.NextAt)
	s.line("Deadline", j.Deadline)
}
