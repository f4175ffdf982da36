package campaign

import (
	"context"
	"errors"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// An enlister gives the members of one campaign their jobs.
type enlister struct {
	*Service
	campaign *Campaign
	image    fleet.Image
	keys     *keyring.Keys
	order    fleet.Order
	timing   fleet.Timing
}

func (s *Service) enlister(ctx context.Context, c *Campaign) (_ *enlister, err error) {
	e := &enlister{
		Service: s, campaign: c, keys: s.Keyring.Keys(), timing: s.Timing,
		order: fleet.Order{Priority: fleet.PriorityCampaign, Gate: fleet.Gate(c.ID), AnyTime: c.AnyTime},
	}
	if e.timing.Deadline = memberPatience; c.Kind == Firmware {
		e.image, err = s.Firmware.Image(ctx, system, c.Image)
	}
	return e, err
}

// A signed is what the issuer had for a member.
type signed struct {
	profile fleet.Profile
	fresh   *fleet.Issued
	refusal error
}

// prepare signs what the member's job needs, and returns the write that opens it.
func (e *enlister) prepare(ctx context.Context, m member, wave int, again bool) func() error {
	c, s := e.campaign, new(signed)
	if c.Kind == Certificate {
		s.profile, s.fresh, s.refusal = e.Issuer.Prepare(ctx, m.id, again)
	}
	return func() error {
		if errors.Is(s.refusal, problem.Unavailable) {
			return s.refusal
		}
		return e.Store.Update(ctx, fleet.Actor{Name: "campaign:" + string(c.ID)}, m.id, func(d *fleet.Dossier) error {
			return d.Enlist(fleet.Membership{Campaign: c.ID, Family: c.Kind.family(), Wave: wave}, again, func() (*fleet.Job, error) { return e.open(d, m, s) })
		})
	}
}

func (e *enlister) open(d *fleet.Dossier, m member, s *signed) (j *fleet.Job, err error) {
	switch c := e.campaign; {
	case s.refusal != nil:
		return nil, s.refusal
	case c.Organisation != "" && d.Device.Organisation != c.Organisation:
		return nil, errors.New("the device has changed hands")
	case c.Kind == Firmware:
		return d.UpgradeFirmware(e.image, e.order, e.timing)
	case c.Kind == Rollback:
		return d.SwitchFirmware(m.version, e.order, e.timing)
	case c.Kind == PlatformKey:
		return d.SetPlatformKey(e.keys.Platform().PlatformKey, e.order, e.timing)
	case c.Kind == Certificate:
		j, err = d.Rotate(s.profile, s.fresh, e.order, e.timing)
	default:
		j, err = d.DeliverBundle(e.Profiles[d.Device.Profile], e.keys.Root().ID, e.order, e.timing)
	}
	if err == nil {
		j.Probation += e.campaign.Soak // event 7002 counts for all of the soak
	}
	return j, err
}
