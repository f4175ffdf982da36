package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Campaign brings a change to many devices in waves.
type Campaign struct {
	ID           fleet.CampaignID     `json:"id,omitempty" doc:"Absent in a dry run"`
	Kind         campaign.Kind        `json:"kind"`
	State        campaign.State       `json:"state" doc:"draft, running, paused, halted, completed or cancelled"`
	Doing        string               `json:"doing,omitempty" doc:"What it waits for, or why it halted"`
	Organisation fleet.Organisation   `json:"organisation,omitempty"`
	Image        fleet.ImageID        `json:"image,omitempty"`
	Members      int                  `json:"members"`
	Wave         int                  `json:"wave" doc:"The one under way, from 1"`
	Waves        []Wave               `json:"waves"`
	Failures     map[fleet.Reason]int `json:"failures"`
	Soak         string               `json:"soak"`
	HaltAbove    float64              `json:"halt_above"`
	AnyTime      bool                 `json:"any_time,omitempty" doc:"It overrides the maintenance windows"`
	CreatedAt    time.Time            `json:"created_at,omitzero"`
	CreatedBy    string               `json:"created_by"`
	ApprovedBy   string               `json:"approved_by,omitempty"`
	EndedAt      time.Time            `json:"ended_at,omitzero"`
	// The rest is told when it is made.
	LeftOut map[string]int `json:"left_out,omitempty" doc:"Selected devices that are not members, by why not"`
	Takes   string         `json:"takes_at_least,omitempty"`
}

// A Wave counts its members by how they have fared.
type Wave struct {
	Size      int              `json:"size"`
	Succeeded int              `json:"succeeded"`
	Failed    int              `json:"failed"`
	Working   int              `json:"working" doc:"Reached, and not yet proved"`
	Absent    int              `json:"absent" doc:"Tried, and not reached"`
	Skipped   int              `json:"skipped"`
	Waiting   int              `json:"waiting" doc:"Not tried yet"`
	Devices   []fleet.DeviceID `json:"devices,omitempty" doc:"In a dry run"`
}

// CampaignOf returns the form in which a campaign is shown.
func CampaignOf(r campaign.Report) Campaign {
	if r.Waves == nil {
		return Campaign{}
	}
	shown := Campaign{
		ID: r.ID, Kind: r.Kind, State: r.State, Doing: r.Doing(r.Scores), Organisation: r.Organisation, Image: r.Image, Members: r.Size(), Wave: r.Wave + 1,
		Failures: r.Failures, Soak: brief(r.Soak), HaltAbove: r.HaltAbove, AnyTime: r.AnyTime, CreatedAt: r.CreatedAt, CreatedBy: r.CreatedBy, ApprovedBy: r.ApprovedBy, EndedAt: r.EndedAt,
	}
	for i, s := range r.Scores {
		w := Wave{Size: r.Waves[i].Size, Succeeded: s[fleet.Good], Failed: s[fleet.Bad], Working: s[fleet.Working], Absent: s[fleet.Absent] + s[fleet.Unreached], Skipped: s[fleet.Skipped]}
		w.Waiting = w.Size - s.Reached() - w.Absent - w.Skipped
		shown.Waves = append(shown.Waves, w)
	}
	return shown
}

// brief writes 1h for 1h0m0s.
func brief(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.Round(time.Second).String())
}

// PlanOf is CampaignOf for one that has just been planned.
func PlanOf(p campaign.Plan) Campaign {
	shown, devices := CampaignOf(p.Report), p.Devices
	shown.LeftOut, shown.Takes = p.LeftOut, brief(p.Takes)
	for i := range shown.Waves {
		if size := shown.Waves[i].Size; p.ID == "" {
			shown.Waves[i].Devices, devices = devices[:size], devices[size:]
		}
	}
	return shown
}

// Staging is how a campaign goes through its members.
type Staging struct {
	Waves     string   `json:"waves,omitempty" doc:"Cumulative counts or shares. The default is 10,5%,100%."`
	Soak      string   `json:"soak,omitempty" doc:"The wait after each wave. The default is 1h."`
	HaltAbove *float64 `json:"halt_above,omitempty" doc:"A share of failures, from 0 to 1. The default is 0.05."`
	AnyTime   bool     `json:"any_time,omitempty" doc:"Override the maintenance windows"`
	Start     bool     `json:"start,omitempty"`
	DryRun    bool     `json:"dry_run,omitempty"`
}

// A NewCampaign is the request to make one.
type NewCampaign struct {
	Kind    campaign.Kind `json:"kind" enum:"certificate,firmware,trust-bundle,platform-key"`
	All     bool          `json:"all,omitempty"`
	Devices DeviceQuery   `json:"devices,omitzero" required:"false"`
	Image   fleet.ImageID `json:"image,omitempty"`
	Staging
}

// Request checks what was asked for, and fills in the defaults.
func (n NewCampaign) Request(now time.Time) (campaign.Request, error) {
	r := campaign.Request{Kind: n.Kind, All: n.All, Image: n.Image, Waves: n.Waves, HaltAbove: *cmp.Or(n.HaltAbove, new(0.05)), AnyTime: n.AnyTime, Start: n.Start, DryRun: n.DryRun}
	var err error
	if r.Soak, err = config.ParseDuration(cmp.Or(n.Soak, "1h")); err != nil {
		return r, problem.Invalid.Errorf("soak: %w", err).In("soak")
	}
	r.Filter, err = n.Devices.Filter(now)
	return r, err
}

// A Decision may say why it was taken, for the audit log.
type Decision struct {
	Reason string `json:"reason,omitempty"`
}

// A Brake is the request to pause or resume.
type Brake struct {
	Profile fleet.ProfileName `json:"profile,omitempty" doc:"Only this profile's automatic renewal"`
	Decision
}

// CampaignPath names a campaign in a route.
type CampaignPath struct {
	Campaign fleet.CampaignID `path:"campaign"`
}

func (r *routes) campaignRoutes() {
	create := func(ctx context.Context, caller auth.Caller, n NewCampaign, of fleet.CampaignID) (Campaign, error) {
		request, err := n.Request(r.Clock())
		if request.Of = of; err != nil {
			return Campaign{}, err
		}
		plan, err := r.Campaigns.Create(ctx, caller, request)
		if err != nil {
			return Campaign{}, err
		}
		return PlanOf(plan), nil
	}
	handle(r, operation{route: "POST /campaigns", id: "create-campaign", summary: "Plan a campaign", status: http.StatusCreated},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body NewCampaign }) (Campaign, error) {
			return create(ctx, caller, in.Body, "")
		})
	type rollback struct {
		CampaignPath
		Body *Staging
	}
	handle(r, operation{route: "POST /campaigns/{campaign}/rollback", id: "roll-back-campaign", summary: "Cancel a firmware campaign, and plan one that switches back", status: http.StatusCreated},
		func(ctx context.Context, caller auth.Caller, in *rollback) (Campaign, error) {
			return create(ctx, caller, NewCampaign{Kind: campaign.Rollback, Staging: *cmp.Or(in.Body, &Staging{})}, in.Campaign)
		})

	handle(r, operation{route: "GET /campaigns", id: "list-campaigns", summary: "List campaigns, oldest first"},
		func(ctx context.Context, caller auth.Caller, in *Paging) (Page[Campaign], error) {
			reports, err := r.Campaigns.List(ctx, caller)
			slices.Reverse(reports)
			return list(*in, "campaigns", pages(reports, err, func(c campaign.Report) fleet.CampaignID { return c.ID }), CampaignOf)
		})
	handle(r, operation{route: "GET /campaigns/{campaign}", id: "get-campaign", summary: "Show a campaign"},
		func(ctx context.Context, caller auth.Caller, in *CampaignPath) (Campaign, error) {
			report, err := r.Campaigns.Get(ctx, caller, in.Campaign)
			return CampaignOf(report), err
		})

	type decide struct {
		CampaignPath
		Body *Decision
	}
	for _, d := range campaign.Decisions {
		handle(r, operation{route: "POST /campaigns/{campaign}/" + string(d), id: string(d) + "-campaign", summary: "Decide to " + string(d) + " a campaign"},
			func(ctx context.Context, caller auth.Caller, in *decide) (Campaign, error) {
				report, err := r.Campaigns.Steer(ctx, caller, in.Campaign, d, cmp.Or(in.Body, &Decision{}).Reason)
				return CampaignOf(report), err
			})
	}
	for verb, on := range map[string]bool{"pause": true, "resume": false} {
		handle(r, operation{route: "POST /sending/" + verb, id: verb + "-sending", summary: "Decide to " + verb + " all sending, or a profile's renewals"},
			func(ctx context.Context, caller auth.Caller, in *struct{ Body *Brake }) (Status, error) {
				b := cmp.Or(in.Body, &Brake{})
				if err := r.Brakes.Set(ctx, caller, cmp.Or(b.Profile, campaign.Everything), on, b.Reason); err != nil {
					return Status{}, err
				}
				return r.Status(ctx, caller, "")
			})
	}
}
