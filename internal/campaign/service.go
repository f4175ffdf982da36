package campaign

import (
	"cmp"
	"context"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/issuer"
)

// A Service is the use cases that concern campaigns.
type Service struct {
	Store    store.Store
	Issuer   *issuer.Issuer
	Firmware *firmware.Service
	Keyring  *keyring.Keyring
	Profiles fleet.Profiles
	Timing   fleet.Timing
	// Rate is the dispatcher's, for estimates.
	Rate int
	// A campaign of more than ApprovalAbove members needs approval, unless that is nil.
	ApprovalAbove *int
}

func tableIn(s store.Store) store.Table[Campaign] { return store.NewTable[Campaign](s, "campaigns") }

// A Report is a campaign with its figures.
type Report struct {
	Campaign
	Scores   []fleet.Score
	Failures map[fleet.Reason]int
}

// List returns the campaigns that the caller sees, newest first.
func (s *Service) List(ctx context.Context, caller auth.Caller) (reports []Report, _ error) {
	if err := caller.Require(auth.View); err != nil {
		return nil, err
	}
	all, errAll := tableIn(s.Store).Read(ctx)
	counts, errCounts := s.Store.Counts(ctx, "")
	for _, c := range all {
		if caller.Sees(c.Organisation) {
			r := Report{Campaign: c}
			r.Scores, r.Failures = counts.Scores(c.ID, len(c.Waves))
			reports = append(reports, r)
		}
	}
	slices.SortFunc(reports, func(a, b Report) int { return cmp.Compare(b.ID, a.ID) })
	return reports, cmp.Or(errAll, errCounts)
}

// Get returns one campaign.
func (s *Service) Get(ctx context.Context, caller auth.Caller, id fleet.CampaignID) (Report, error) {
	reports, err := s.List(ctx, caller)
	if err != nil {
		return Report{}, err
	} else if i := slices.IndexFunc(reports, func(r Report) bool { return r.ID == id }); i >= 0 {
		return reports[i], nil
	}
	return Report{}, problem.NotFound.Errorf("there is no campaign %q", fleet.Remark(string(id)))
}

func record(s *store.Shelf[Campaign], by fleet.Actor, c *Campaign, action fleet.Action, outcome fleet.Outcome, detail string) {
	s.Record(by, fleet.Record{Action: action, Organisation: c.Organisation, Campaign: c.ID, Outcome: outcome, Detail: detail})
}
