package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

var decisions = map[campaign.Decision]string{
	campaign.Approve: "Approve someone else's campaign",
	campaign.Start:   "Start a draft",
	campaign.Pause:   "Stop sending, until it is resumed",
	campaign.Resume:  "Go on after a pause, or despite a halt",
	campaign.Retry:   "Give failed and unreached members another job",
	campaign.Cancel:  "End a campaign, and cancel its open jobs",
}

func (a *app) campaign() *cobra.Command {
	var staging api.Staging
	rollback := a.campaignCommand("rollback CAMPAIGN", "Cancel a firmware campaign, and switch its devices back", func(args []string) client.Request {
		return client.Post("campaigns", args[0], "rollback").Sending(staging)
	})
	stagingFlags(rollback, &staging)
	all := group("campaign", "Bring a change to many devices, in waves that stop by themselves", a.campaignCreate(), rollback,
		list(a, "list", "List campaigns", campaignTable, func([]string) client.Request { return client.Get("campaigns") }),
		a.campaignCommand("show CAMPAIGN", "Show a campaign's waves and failures", func(args []string) client.Request { return client.Get("campaigns", args[0]) }),
	)
	for decision, short := range decisions {
		var why api.Decision
		request := func(args []string) client.Request {
			return client.Post("campaigns", args[0], string(decision)).Sending(why)
		}
		use := string(decision) + " CAMPAIGN"
		var c *cobra.Command
		if decision == campaign.Pause || decision == campaign.Cancel { // which leave nothing to wait for
			c = a.remote(use, short, func(ctx context.Context, c *client.Client, args []string) error {
				return fetch(ctx, a, c, request(args), describeCampaign)
			})
		} else {
			c = a.campaignCommand(use, short, request)
		}
		c.Flags().StringVar(&why.Reason, "reason", "", "why, for the audit log")
		all.AddCommand(c)
	}
	return all
}

func (a *app) campaignCreate() *cobra.Command {
	var n api.NewCampaign
	q := query{}
	c := a.campaignCommand("create KIND", "Plan a campaign: certificate, firmware, trust-bundle or platform-key", func(args []string) client.Request {
		n.Kind, n.Devices = campaign.Kind(args[0]), q.devices()
		return client.Post("campaigns").Sending(n)
	})
	c.Args = cobra.MatchAll(c.Args, func(_ *cobra.Command, args []string) error {
		if n.All == (len(q) > 0) {
			return errors.New("give either --all or filters")
		}
		_, err := fleet.OneOf("kind", args[0], campaign.Kinds)
		return err
	})
	c.Flags().BoolVar(&n.All, "all", false, "for every device")
	c.Flags().StringVar((*string)(&n.Image), "image", "", "the image, for firmware")
	deviceFilters(q, c)
	stagingFlags(c, &n.Staging)
	return c
}

func (q query) devices() api.DeviceQuery {
	return api.DeviceQuery{
		Organisation: fleet.Organisation(q.get("organisation")), Prefix: q.get("prefix"), Tag: q.get("tag"), Model: q.get("model"), Firmware: q.get("firmware"),
		Profile: fleet.ProfileName(q.get("profile")), Standing: fleet.Standing(q.get("standing")), ExpiringWithin: q.get("expiring-within"),
		Campaign: fleet.CampaignID(q.get("campaign")), Failing: q.has("failing"), NeverSeen: q.has("never-seen"), Drifted: q.has("drifted"), Observed: q.has("observed"),
	}
}

func stagingFlags(c *cobra.Command, s *api.Staging) {
	c.Flags().StringVar(&s.Waves, "waves", campaign.DefaultWaves, "cumulative counts or shares")
	c.Flags().StringVar(&s.Soak, "soak", "1h", "the wait after each wave")
	optionalFlag(c, &s.HaltAbove, parseShare, "halt-above", "halt when this `share` of a wave has failed (default 5%)")
	c.Flags().BoolVar(&s.AnyTime, "any-time", false, "override the maintenance windows")
	c.Flags().BoolVar(&s.Start, "start", false, "start it now, or once it is approved")
	c.PreRunE = func(c *cobra.Command, _ []string) error {
		if (c.Flags().Changed("wait") || c.Flags().Changed("watch")) && !s.Start && !s.DryRun {
			return errors.New("a draft does nothing to wait for; add --start")
		}
		return nil
	}
	c.Flags().BoolVar(&s.DryRun, "dry-run", false, "show who is in each wave, and make nothing")
}

// campaignCommand returns a command whose request answers with a campaign, which it can follow.
func (a *app) campaignCommand(use, short string, request func(args []string) client.Request) *cobra.Command {
	var p patience
	var watch bool
	var c *cobra.Command
	c = a.remote(use, short, func(ctx context.Context, service *client.Client, args []string) error {
		shown, err := client.Do[api.Campaign](ctx, service, request(args))
		if err != nil {
			return err
		}
		if watch && !c.Flags().Changed("timeout") {
			p.timeout = 0
		}
		if (p.wait || watch) && shown.ID != "" {
			shown, err = a.follow(ctx, service, shown, p.timeout)
		}
		return errors.Join(show(a, shown, describeCampaign), err)
	})
	p.flags(c, "the campaign has completed")
	c.Flags().BoolVar(&watch, "watch", false, "follow it, for as long as it takes")
	return c
}

func (a *app) follow(ctx context.Context, c *client.Client, shown api.Campaign, timeout time.Duration) (api.Campaign, error) {
	screen := newProgress(a.err)
	shown, err := poll(ctx, c, client.Get("campaigns", string(shown.ID)), timeout, shown, func(now api.Campaign) bool {
		var text strings.Builder
		s := newSheet(&text)
		describeCampaign(s, now)
		_ = s.Flush() // a builder does not fail
		screen.page(text.String())
		return now.State.Ended() || now.State == campaign.Halted
	})
	screen.clear()
	if err == nil && shown.State != campaign.Completed {
		err = fmt.Errorf("the campaign is %s", fleet.Reason(shown.State).With(shown.Doing))
	}
	return shown, err
}

var campaignTable = table[api.Campaign]{
	header: "CAMPAIGN\tKIND\tSTATE\tWAVE\tMEMBERS\tSUCCEEDED\tFAILED\tCREATED",
	empty:  "There are no campaigns.",
	row: func(c api.Campaign) []any {
		succeeded, failed := 0, 0
		for _, w := range c.Waves {
			succeeded, failed = succeeded+w.Succeeded, failed+w.Failed
		}
		return []any{c.ID, c.Kind, c.State, fmt.Sprintf("%d/%d", c.Wave, len(c.Waves)), c.Members, succeeded, failed, c.CreatedAt}
	},
}

func describeCampaign(s sheet, c api.Campaign) {
	s.line("Campaign", cmp.Or(string(c.ID), "a dry run"))
	s.line("Kind", strings.TrimSpace(fmt.Sprint(c.Kind, " ", c.Image)))
	s.line("State", fleet.Reason(c.State).With(c.Doing))
	s.line("Members", c.Members)
	s.line("Left out", counted(c.LeftOut, slices.Sorted(maps.Keys(c.LeftOut))...))
	s.line("Halts above", fmt.Sprintf("%.4g%%, with a soak of %s", 100*c.HaltAbove, c.Soak))
	s.line("Takes at least", c.Takes)
	s.line("Approved by", c.ApprovedBy)
	s.line("Failures", counted(c.Failures, slices.SortedFunc(maps.Keys(c.Failures), func(a, b fleet.Reason) int { return cmp.Or(c.Failures[b]-c.Failures[a], cmp.Compare(a, b)) })...))
	if c.ID == "" {
		for i, w := range c.Waves {
			const shown = 20
			ids := strings.Trim(fmt.Sprint(w.Devices[:min(shown, w.Size)]), "[]")
			if w.Size > shown {
				ids += fmt.Sprintf(" and %d more, which --json lists", w.Size-shown)
			}
			s.line(fmt.Sprintf("Wave %d (%d)", i+1, w.Size), ids)
		}
		return
	}
	fmt.Fprintln(s, "\nWAVE\tSIZE\tSUCCEEDED\tFAILED\tWORKING\tABSENT\tSKIPPED\tWAITING")
	for i, w := range c.Waves {
		s.row(i+1, w.Size, w.Succeeded, w.Failed, w.Working, w.Absent, w.Skipped, w.Waiting)
	}
}

func (a *app) brake(verb, short string) *cobra.Command {
	var b api.Brake
	c := a.remote(verb, short, func(ctx context.Context, c *client.Client, _ []string) error {
		return fetch(ctx, a, c, client.Post("sending", verb).Sending(b), describeStatus)
	})
	textFlag(c, "profile", "only this profile's automatic renewal", func(s string) error {
		b.Profile = fleet.ProfileName(s)
		return nonEmpty(s)
	})
	c.Flags().StringVar(&b.Reason, "reason", "", "why, for the audit log")
	return c
}
