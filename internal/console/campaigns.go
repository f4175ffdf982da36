package console

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

func campaignsOf(reports []campaign.Report) (shown []api.Campaign) {
	for _, r := range reports {
		shown = append(shown, api.CampaignOf(r))
	}
	return shown
}

func (c *console) campaigns(v *visit) error {
	reports, err := c.Campaigns.List(v.ctx, v.Caller)
	if err != nil {
		return err
	}
	return show(v, "campaigns", "Campaigns", campaignsOf(reports))
}

func (c *console) campaignForm(v *visit) error { return c.showPlan(v, nil, "") }

func (c *console) showPlan(v *visit, plan *api.Campaign, digest string) error {
	images, err := c.imageIDs(v)
	if err != nil {
		return err
	}
	return show(v, "campaign-new", "New campaign", struct {
		Plan   *api.Campaign
		Digest string
		Images []string
	}{plan, digest, images})
}

// createCampaign previews. It creates only if the plan is still the one that was shown.
func (c *console) createCampaign(v *visit) error {
	percent, err := strconv.ParseFloat(strings.TrimSuffix(cmp.Or(value[string](v, "halt_above"), "5"), "%"), 64)
	if err != nil {
		return problem.Invalid.Errorf("give a percentage, such as 5%%").In("halt_above")
	}
	n := api.NewCampaign{Kind: value[campaign.Kind](v, "kind"), Devices: v.deviceQuery(), Image: value[fleet.ImageID](v, "image"), Staging: api.Staging{
		Waves: value[string](v, "waves"), Soak: value[string](v, "soak"), HaltAbove: new(percent / 100), AnyTime: v.ticked("any_time"), DryRun: true,
	}}
	n.All = n.Devices == api.DeviceQuery{}
	request, err := n.Request(v.Now)
	if _, unknown := fleet.OneOf("kind", string(n.Kind), campaign.Kinds); err != nil || unknown != nil {
		return cmp.Or(err, unknown)
	}
	plan, err := c.Campaigns.Create(v.ctx, v.Caller, request)
	if err != nil {
		return err
	}
	digest := auth.HashOf(fmt.Sprint(n.Kind, n.Image, n.AnyTime, percent, plan.Soak, plan.Waves, slices.Sorted(slices.Values(plan.Devices))))
	if v.Form.Get("previewed") != digest {
		return c.showPlan(v, new(api.PlanOf(plan)), digest)
	}
	request.DryRun = false
	if plan, err = c.Campaigns.Create(v.ctx, v.Caller, request); err != nil {
		return err
	}
	return v.redirect("/campaigns/" + string(plan.ID))
}

type campaignPage struct {
	api.Campaign
	Causes    []bar[fleet.Reason]
	Decisions []campaign.Decision
	// Open counts the members that have no outcome yet, and Lacking those that a retry is for.
	Open, Lacking int
}

func (c *console) campaign(v *visit) error {
	report, err := c.Campaigns.Get(v.ctx, v.Caller, fleet.CampaignID(v.r.PathValue("id")))
	if err != nil {
		return err
	}
	page := campaignPage{Campaign: api.CampaignOf(report), Causes: ranked(report.Failures), Open: report.Size()}
	for _, s := range report.Scores {
		page.Open -= s[fleet.Good] + s[fleet.Bad] + s[fleet.Skipped] + s[fleet.Unreached]
		page.Lacking += s[fleet.Bad] + s[fleet.Unreached]
	}
	page.Decisions = slices.DeleteFunc(slices.Clone(campaign.Decisions), func(d campaign.Decision) bool {
		pointless := d == campaign.Retry && page.Lacking == 0 || d == campaign.Cancel && report.State.Ended() && page.Open == 0
		return !v.MayOperate() || !report.Allows(d) || pointless || d == campaign.Approve && report.CreatedBy == v.Caller.Name
	})
	return show(v, "campaign", "Campaign "+string(report.ID), page)
}

func (c *console) steer(v *visit) error {
	id := v.r.PathValue("id")
	decision, err := fleet.OneOf("decision", v.r.PathValue("decision"), campaign.Decisions)
	if err != nil {
		return err
	} else if _, err := c.Campaigns.Steer(v.ctx, v.Caller, fleet.CampaignID(id), decision, value[string](v, "why")); err != nil {
		return err
	}
	return v.redirect("/campaigns/" + id)
}
