package campaign

import (
	"context"
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Decision is what a person can do to a campaign.
type Decision string

// The decisions.
const (
	Approve Decision = "approve"
	Start   Decision = "start"
	Pause   Decision = "pause"
	Resume  Decision = "resume"
	Cancel  Decision = "cancel"
	// Retry gives another job to each member that failed or was never reached.
	Retry Decision = "retry"
)

// Decisions lists them all.
var Decisions = []Decision{Approve, Start, Pause, Resume, Retry, Cancel}

// Allows reports whether a decision suits the campaign's state.
func (c *Campaign) Allows(d Decision) bool {
	unapproved := c.NeedsApproval && c.ApprovedBy == ""
	switch d {
	case Approve:
		return c.State == Draft && unapproved
	case Start:
		return c.State == Draft && !unapproved
	case Pause:
		return c.State == Running
	case Resume:
		return c.State == Paused || c.State == Halted
	case Retry:
		return c.State != Draft && c.State != Cancelled
	default:
		return c.State != Cancelled
	}
}

// Steer carries out a decision, and records it with the reason that was given.
func (s *Service) Steer(ctx context.Context, caller auth.Caller, id fleet.CampaignID, decision Decision, reason string) (Report, error) {
	if err := caller.Require(auth.Operate); err != nil {
		return Report{}, err
	}
	seen, err := s.Get(ctx, caller, id)
	if err != nil || decision == Start && seen.State == Running { // as after an approval that started it
		return seen, err
	}
	err = tableIn(s.Store).Update(ctx, func(shelf *store.Shelf[Campaign]) error {
		c := shelf.Documents[string(id)]
		if !c.Allows(decision) {
			return problem.Conflict.Errorf("cannot %s a campaign that is %s", decision, fleet.Reason(c.State).With(c.Doing(seen.Scores)))
		}
		detail, err := c.decide(decision, caller.Name, seen.Scores, shelf.Now)
		shelf.Documents[string(id)] = c
		record(shelf, caller.Actor, &c, fleet.CampaignSteered, fleet.Outcome(decision), fleet.Reason(detail).With(fleet.Remark(reason)))
		return err
	}, string(id))
	if err == nil && decision == Retry {
		err = s.retry(ctx, &seen.Campaign)
	}
	if err != nil {
		return Report{}, err
	}
	return s.Get(ctx, caller, id)
}

func (c *Campaign) decide(d Decision, by string, scores []fleet.Score, now time.Time) (detail string, _ error) {
	switch d {
	case Approve:
		if by == c.CreatedBy {
			return "", problem.Forbidden.Errorf("a campaign cannot be approved by its creator")
		}
		if c.ApprovedBy = by; c.StartWanted {
			c.State = Running
		}
	case Resume:
		if c.State == Halted {
			detail = fmt.Sprintf("despite this: %s", c.Why)
			for i := range c.Waves {
				c.Waves[i].Forgiven = scores[i][fleet.Bad]
			}
			c.Waves[c.Wave].Waived = scores[c.Wave].Reached() == 0 && scores[c.Wave][fleet.Absent] == 0
		}
		c.State, c.Why = Running, ""
	case Start:
		c.State = Running
	case Pause:
		c.State = Paused
	case Cancel:
		c.State, c.EndedAt = Cancelled, now
	case Retry:
		c.SoakUntil = time.Time{} // what they get needs its soak too
	}
	return detail, nil
}
