package campaign

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Hold is the stored state of a brake: the pause, or a profile's breaker.
type Hold struct {
	On    bool      `json:"on"`
	Since time.Time `json:"since"`
	Why   string    `json:"why,omitempty"`
}

// Everything is the name of the hold that pauses all sending. No profile has it.
const Everything fleet.ProfileName = "*"

// Brakes decide which lanes the dispatcher may send from.
type Brakes struct {
	store    store.Store
	holds    store.Table[Hold]
	profiles map[string]*config.Profile
	breakers map[fleet.ProfileName]*breaker
}

// NewBrakes returns the brakes for these profiles.
func NewBrakes(s store.Store, profiles map[string]*config.Profile) *Brakes {
	b := &Brakes{store: s, holds: store.NewTable[Hold](s, "holds"), profiles: profiles, breakers: map[fleet.ProfileName]*breaker{}}
	for name, p := range profiles {
		b.breakers[fleet.ProfileName(name)] = &breaker{settings: p.Breaker}
	}
	return b
}

// A setting is how the brakes stand at one moment.
type setting struct {
	*Brakes
	now    time.Time
	holds  map[string]Hold
	open   map[fleet.Gate]bool
	counts fleet.Counts
}

// read judges the campaigns' figures itself, so that nothing slips out before a halt is noted.
func (b *Brakes) read(ctx context.Context) (setting, error) {
	holds, errHolds := b.holds.Read(ctx)
	campaigns, errCampaigns := tableIn(b.store).Read(ctx)
	counts, errCounts := b.store.Counts(ctx, "")
	s := setting{b, b.store.Now(), holds, map[fleet.Gate]bool{"": true, fleet.GateRenewal: true}, counts}
	for _, c := range campaigns {
		if c.State == Running || c.State == Completed { // which still serves members that return
			scores, _ := counts.Scores(c.ID, len(c.Waves))
			s.open[fleet.Gate(c.ID)] = c.verdict(scores) == ""
		}
	}
	return s, cmp.Or(errHolds, errCampaigns, errCounts)
}

// gate returns the one that a lane goes by. A campaign that stands still must not let certificates expire.
func (s setting) gate(lane fleet.Lane) fleet.Gate {
	if !s.open[lane.Gate] && s.urgent(lane) {
		return fleet.GateRenewal
	}
	return lane.Gate
}

// hindrance returns what stops a lane, if anything does.
func (s setting) hindrance(lane fleet.Lane) string {
	switch gate := s.gate(lane); {
	case s.holds[string(Everything)].On:
		return "all sending is paused"
	case !s.open[gate]:
		return "its campaign is not running"
	case gate == fleet.GateRenewal && s.holds[string(lane.Profile)].On:
		return "its profile's automatic renewal is stopped"
	case !s.inWindow(lane, s.now):
		return "no maintenance window is open; job retry --any-time overrides that"
	}
	return ""
}

// Hindrances returns what keeps each of a device's jobs from being sent, where anything does.
func (b *Brakes) Hindrances(ctx context.Context, device fleet.Device, jobs ...fleet.Job) (map[fleet.JobID]string, error) {
	unsent := slices.DeleteFunc(slices.Clone(jobs), func(j fleet.Job) bool { return j.NextAt.IsZero() || device.Lease.Job == j.ID })
	if len(unsent) == 0 {
		return nil, nil
	}
	s, err := b.read(ctx)
	held, d := map[fleet.JobID]string{}, &fleet.Dossier{Device: device}
	for _, j := range unsent {
		held[j.ID] = s.hindrance(d.Lane(&j))
	}
	return held, err
}

// Admit returns how many jobs each lane may start now, from the store as it is now.
// It is called from one goroutine, as is [Brakes.Sent].
func (b *Brakes) Admit(ctx context.Context) (func(fleet.Lane) int, error) {
	s, err := b.read(ctx)
	if err != nil {
		return nil, err
	}
	budgets := map[fleet.ProfileName]int{}
	for name, breaker := range b.breakers {
		hold := s.holds[string(name)]
		budget, why := breaker.judge(s.counts.Renewals(name), hold, s.now)
		if budgets[name] = budget; why != "" && !hold.On {
			s.holds[string(name)] = Hold{On: true}
			if err := b.set(ctx, fleet.Scheduler, name, true, why); err != nil {
				return nil, err
			}
		}
	}
	return func(lane fleet.Lane) int {
		if s.hindrance(lane) != "" {
			return 0
		} else if budget, limited := budgets[lane.Profile]; limited && lane.Untried && s.gate(lane) == fleet.GateRenewal {
			return budget
		}
		return math.MaxInt
	}, nil
}

// Sent notes that a job of this lane has started.
func (b *Brakes) Sent(lane fleet.Lane) {
	if breaker := b.breakers[lane.Profile]; breaker != nil && lane.Gate == fleet.GateRenewal && lane.Untried {
		breaker.sent++
	}
}

func (b *Brakes) urgent(lane fleet.Lane) bool {
	p := b.profiles[string(lane.Profile)]
	return lane.NearExpiry && p != nil && p.UrgentRenewal
}

func (b *Brakes) inWindow(lane fleet.Lane, now time.Time) bool {
	p := b.profiles[string(lane.Profile)]
	return p == nil || len(p.Windows) == 0 || lane.AnyTime || b.urgent(lane) ||
		slices.ContainsFunc(p.Windows, func(w config.Window) bool { return w.Contains(now.In(p.TimeZone)) })
}

// Holds returns the brakes that are on.
func (b *Brakes) Holds(ctx context.Context) (map[string]Hold, error) {
	holds, err := b.holds.Read(ctx)
	maps.DeleteFunc(holds, func(_ string, h Hold) bool { return !h.On })
	return holds, err
}

// Set pauses or resumes all sending, or one profile's automatic work.
func (b *Brakes) Set(ctx context.Context, caller auth.Caller, name fleet.ProfileName, on bool, reason string) error {
	if err := caller.Require(auth.Brake); err != nil {
		return err
	} else if name != Everything && b.breakers[name] == nil {
		return problem.Invalid.Errorf("profile %q is not in the configuration", fleet.Remark(string(name))).In("profile")
	}
	return b.set(ctx, caller.Actor, name, on, fleet.Reason("by "+caller.Name).With(fleet.Remark(reason)))
}

func (b *Brakes) set(ctx context.Context, by fleet.Actor, name fleet.ProfileName, on bool, why string) error {
	return b.holds.Update(ctx, func(s *store.Shelf[Hold]) error {
		if s.Documents[string(name)].On != on {
			s.Documents[string(name)] = Hold{On: on, Since: s.Now, Why: why}
			s.Record(by, fleet.Record{Action: map[bool]fleet.Action{true: fleet.SendingHeld, false: fleet.SendingResumed}[on], Detail: fmt.Sprintf("profile %s, %s", name, why)})
		}
		return nil
	}, string(name))
}
