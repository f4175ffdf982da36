// Package campaign brings a change to many devices in waves, and stops when they
// refuse it. It also holds the other brakes on sending: the breaker on automatic
// renewal, maintenance windows, and the pause.
package campaign

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// A Kind is what a campaign delivers.
type Kind string

// The kinds of campaign.
const (
	Certificate Kind = "certificate"
	Firmware    Kind = "firmware"
	TrustBundle Kind = "trust-bundle"
	PlatformKey Kind = "platform-key"
	// Rollback switches the members of a firmware campaign back.
	Rollback Kind = "rollback"
)

// Kinds lists those that can be created over a selection of devices.
var Kinds = []Kind{Certificate, Firmware, TrustBundle, PlatformKey}

// family is shared by the kinds that must not overlap.
func (k Kind) family() fleet.Kind {
	if k == Firmware || k == Rollback {
		return fleet.KindFirmwareUpdate
	}
	return fleet.Kind(k)
}

// A State is where a campaign stands.
type State string

// The states.
const (
	Draft   State = "draft"
	Running State = "running"
	// Paused was a person's decision, and Halted the campaign's own.
	Paused    State = "paused"
	Halted    State = "halted"
	Completed State = "completed"
	Cancelled State = "cancelled"
)

// Ended reports whether no wave is left to run.
func (s State) Ended() bool { return s == Completed || s == Cancelled }

// A Campaign is its plan and its place in it. Its figures are the store's counters.
type Campaign struct {
	ID           fleet.CampaignID   `json:"id"`
	Kind         Kind               `json:"kind"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	Image        fleet.ImageID      `json:"image,omitempty"`
	// Members names the blob that lists them, wave after wave.
	Members   string        `json:"members"`
	Waves     []Wave        `json:"waves"`
	Soak      time.Duration `json:"soak"`
	HaltAbove float64       `json:"halt_above"`
	AnyTime   bool          `json:"any_time,omitempty"`

	CreatedAt     time.Time `json:"created_at"`
	CreatedBy     string    `json:"created_by"`
	NeedsApproval bool      `json:"needs_approval,omitempty"`
	ApprovedBy    string    `json:"approved_by,omitempty"`
	// StartWanted starts it as soon as it is approved.
	StartWanted bool `json:"start_wanted,omitempty"`

	State State `json:"state"`
	// Why says what halted it.
	Why string `json:"why,omitempty"`
	// Wave is the one under way. Released members have their jobs, and the next is
	// at Offset in the blob.
	Wave      int       `json:"wave"`
	Released  int       `json:"released"`
	Offset    int64     `json:"offset"`
	SoakUntil time.Time `json:"soak_until,omitzero"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	// Recalled is set once a cancelled campaign has no open jobs.
	Recalled bool `json:"recalled,omitempty"`
}

// A Wave is a number of members that get the change together.
type Wave struct {
	Size int `json:"size"`
	// Forgiven failures were known to whoever resumed, and no longer count.
	Forgiven int `json:"forgiven,omitempty"`
	// Waived lets the wave pass although it has nobody to reach.
	Waived bool `json:"waived,omitempty"`
}

// Size returns the number of members.
func (c *Campaign) Size() int { return c.through(len(c.Waves) - 1) }

// through returns the number of members up to and including a wave.
func (c *Campaign) through(wave int) (n int) {
	for _, w := range c.Waves[:wave+1] {
		n += w.Size
	}
	return n
}

// verdict returns why the campaign must halt, or nothing. Every wave so far is
// judged, since a failure can come late.
func (c *Campaign) verdict(scores []fleet.Score) string {
	for i, score := range scores[:c.Wave+1] {
		forgiven := min(c.Waves[i].Forgiven, score[fleet.Bad])
		failed, reached := score[fleet.Bad]-forgiven, score.Reached()-forgiven
		reachable := c.Waves[i].Size - forgiven - score[fleet.Absent] - score[fleet.Unreached] - score[fleet.Skipped]
		if float64(failed) > c.HaltAbove*float64(reachable) || beyondChance(failed, reached, c.HaltAbove) {
			return fmt.Sprintf("%d of the %d devices reached in wave %d failed, and the limit is %v%%", failed, reached, i+1, math.Round(c.HaltAbove*1e4)/100)
		}
	}
	return ""
}

// beyondChance lets a large wave halt early. It holds when the failures so far are
// over the limit by more than three standard deviations, and by more than two.
func beyondChance(failed, reached int, limit float64) bool {
	expected := limit * float64(reached)
	return float64(failed) > expected+3*math.Sqrt(expected*(1-limit))+2
}

// advance moves a running campaign on, and returns what it did, for the audit log.
func (c *Campaign) advance(scores []fleet.Score, now time.Time) (fleet.Outcome, string) {
	for i := range c.Waves {
		c.Waves[i].Forgiven = min(c.Waves[i].Forgiven, scores[i][fleet.Bad]) // those that were retried are judged anew
	}
	if c.Why = c.verdict(scores); c.Why != "" {
		c.State = Halted
		return fleet.Outcome(Halted), c.Why
	}
	score, wave := scores[c.Wave], c.Waves[c.Wave]
	undecided := slices.ContainsFunc(scores, func(s fleet.Score) bool { return s[fleet.Untried]+s[fleet.Working] > 0 })
	switch nobody := score.Reached() == 0 && !wave.Waived; {
	case c.Released < c.through(c.Wave), undecided, nobody && score[fleet.Absent] > 0:
	case nobody && c.Wave < len(c.Waves)-1:
		c.State, c.Why = Halted, fmt.Sprintf("no device of wave %d is left to reach, so it proves nothing", c.Wave+1)
		return fleet.Outcome(Halted), c.Why
	case c.SoakUntil.IsZero():
		c.SoakUntil = now.Add(c.Soak)
	case now.Before(c.SoakUntil):
	case c.Wave == len(c.Waves)-1:
		c.State, c.EndedAt, c.SoakUntil = Completed, now, time.Time{}
		return fleet.Outcome(Completed), ""
	default:
		c.Wave, c.SoakUntil = c.Wave+1, time.Time{}
		return fleet.Outcome(Running), fmt.Sprintf("wave %d passed", c.Wave)
	}
	return "", ""
}

// Doing says in words what the campaign is waiting for.
func (c *Campaign) Doing(scores []fleet.Score) string {
	score := scores[c.Wave]
	switch {
	case c.State == Draft && c.NeedsApproval && c.ApprovedBy == "":
		return "waiting for someone other than its creator to approve it"
	case c.State == Halted:
		return c.Why
	case c.State != Running:
		return ""
	case !c.SoakUntil.IsZero():
		return fmt.Sprintf("wave %d soaks until %s", c.Wave+1, c.SoakUntil.Format(time.RFC3339))
	case score.Reached() == 0 && score[fleet.Untried] == 0 && score[fleet.Absent] > 0:
		return fmt.Sprintf("no device of wave %d has been reached, so it cannot pass yet", c.Wave+1)
	}
	return fmt.Sprintf("wave %d is under way", c.Wave+1)
}
