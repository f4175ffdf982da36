package api

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Job is one thing to be done to one device, and how it went. It leaves out
// the certificateUrl: whoever fetched that would pass for the device.
type Job struct {
	ID           fleet.JobID        `json:"id"`
	Kind         fleet.Kind         `json:"kind"`
	Device       fleet.DeviceID     `json:"device"`
	Organisation fleet.Organisation `json:"organisation"`
	State        fleet.State        `json:"state" doc:"queued, waiting, succeeded, failed or cancelled"`
	Reason       fleet.Reason       `json:"reason,omitempty" doc:"Why it failed or, while it is open, what last held it up"`
	Detail       string             `json:"detail,omitempty"`
	Held         string             `json:"held,omitempty" doc:"The pause, halt or window that keeps it from being sent. Absent in lists."`
	Serial       fleet.Serial       `json:"serial,omitempty"`
	Campaign     fleet.CampaignID   `json:"campaign,omitempty"`
	Image        fleet.ImageID      `json:"image,omitempty"`
	Expected     string             `json:"expected_version,omitempty"`
	Version      string             `json:"firmware_version,omitempty" doc:"What the device reported last"`
	Location     string             `json:"location,omitempty" doc:"Where the device is sent, if that is another server"`
	Evidence     Evidence           `json:"evidence"`
	Priority     fleet.Priority     `json:"priority"`
	Attempts     int                `json:"attempts"`
	RequestedBy  string             `json:"requested_by"`
	CreatedAt    time.Time          `json:"created_at"`
	NextAt       time.Time          `json:"next_attempt_at,omitzero"`
	Deadline     time.Time          `json:"deadline,omitzero"`
	EndedAt      time.Time          `json:"ended_at,omitzero"`
}

// Evidence is the proof that a job has collected.
type Evidence struct {
	Level        fleet.Level `json:"level" doc:"accepted, downloaded or verified; none without the device's OK"`
	Required     fleet.Level `json:"required,omitempty"`
	AcceptedAt   time.Time   `json:"accepted_at,omitzero"`
	DownloadedAt time.Time   `json:"downloaded_at,omitzero"`
	DownloadedBy string      `json:"downloaded_by,omitempty" doc:"The source address"`
	VerifiedAt   time.Time   `json:"verified_at,omitzero"`
}

func jobOf(j fleet.Job) Job {
	e := j.Evidence
	shown := Job{
		ID: j.ID, Kind: j.Kind, Device: j.Device, Organisation: j.Organisation,
		State: j.State, Reason: j.Reason, Detail: j.Detail, Serial: j.Serial,
		Campaign: j.Campaign, Image: j.Target.Image, Expected: j.Target.Version, Version: j.Reported,
		Evidence: Evidence{Level: e.Level().OrNone(), Required: j.Required, AcceptedAt: e.Accepted, DownloadedAt: e.Downloaded, VerifiedAt: e.Verified},
		Priority: j.Priority, Attempts: j.Attempts, RequestedBy: j.RequestedBy,
		CreatedAt: j.CreatedAt, NextAt: j.NextAt, EndedAt: j.EndedAt,
	}
	if j.Target.Domain != "" {
		shown.Location = j.Target.Domain + j.Target.Path
	}
	if j.State.Open() {
		shown.Deadline = j.Deadline
	}
	if e.Source.IsValid() {
		shown.Evidence.DownloadedBy = e.Source.String()
	}
	return shown
}

// explained shows the one job that a request was about.
func (r *routes) explained(ctx context.Context, caller auth.Caller, j fleet.Job, err error) (Job, error) {
	shown := jobOf(j)
	if err != nil || !j.State.Open() {
		return shown, err
	}
	// The request has succeeded, and does not fail for want of this note.
	if device, err := r.Inventory.Get(ctx, caller, j.Device); err == nil {
		if held, err := r.Brakes.Hindrances(ctx, device, j); err == nil {
			shown.Held = held[j.ID]
		}
	}
	return shown, nil
}

// startJob registers a route that starts a job on a device.
func startJob[Body any](r *routes, o operation, start func(context.Context, auth.Caller, fleet.DeviceID, Body) (fleet.Job, error)) {
	o.status = http.StatusAccepted
	handle(r, o, func(ctx context.Context, caller auth.Caller, in *deviceInput[Body]) (Job, error) {
		job, err := start(ctx, caller, in.ID, in.Body)
		return r.explained(ctx, caller, job, err)
	})
}

type deviceInput[Body any] struct {
	DevicePath
	Body Body
}

func (r *routes) jobRoutes() {
	type query struct {
		DeviceQuery
		Device fleet.DeviceID `query:"device"`
		Kind   fleet.Kind     `query:"kind"`
		State  fleet.State    `query:"state"`
		Paging
	}
	handle(r, operation{route: "GET /jobs", id: "list-jobs", summary: "List jobs, newest first"},
		func(ctx context.Context, caller auth.Caller, in *query) (Page[Job], error) {
			of, err := in.Filter(r.Clock())
			if err := cmp.Or(err, Option("kind", in.Kind, fleet.Kinds()), Option("state", in.State, fleet.States)); err != nil {
				return Page[Job]{}, err
			}
			of.Organisation, of.Campaign = "", "" // a job has its own
			f := fleet.JobFilter{Of: of, Campaign: in.Campaign, Organisation: in.Organisation, Device: in.Device, Kind: in.Kind, State: in.State}
			return list(in.Paging, "jobs", func(page store.Page) (store.List[fleet.Job], error) {
				return r.Jobs.List(ctx, caller, f, page)
			}, jobOf)
		})

	type path struct {
		ID fleet.JobID `path:"id"`
	}
	one := func(o operation, run func(context.Context, auth.Caller, fleet.JobID) (fleet.Job, error)) {
		handle(r, o, func(ctx context.Context, caller auth.Caller, in *path) (Job, error) {
			job, err := run(ctx, caller, in.ID)
			return r.explained(ctx, caller, job, err)
		})
	}
	one(operation{route: "GET /jobs/{id}", id: "get-job", summary: "Show a job"}, r.Jobs.Get)
	one(operation{route: "POST /jobs/{id}/cancel", id: "cancel-job", summary: "End an open job"}, r.Jobs.Cancel)
	type retry struct {
		ID      fleet.JobID `path:"id"`
		AnyTime bool        `query:"any_time" doc:"Override the maintenance windows"`
	}
	handle(r, operation{route: "POST /jobs/{id}/retry", id: "retry-job", summary: "Send an open job now, or start a failed one anew", status: http.StatusAccepted},
		func(ctx context.Context, caller auth.Caller, in *retry) (Job, error) {
			job, err := r.Jobs.Retry(ctx, caller, in.ID, in.AnyTime)
			return r.explained(ctx, caller, job, err)
		})
}
