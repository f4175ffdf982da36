package campaign

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A Request describes a campaign to make.
type Request struct {
	Kind Kind
	// All must be set if Filter selects everything, so that this is never an oversight.
	All    bool
	Filter fleet.DeviceFilter
	Image  fleet.ImageID
	// Of is the firmware campaign that a rollback undoes.
	Of fleet.CampaignID

	Waves     string
	Soak      time.Duration
	HaltAbove float64
	AnyTime   bool
	// Start starts it at once, or as soon as it is approved. DryRun only plans it.
	Start, DryRun bool
}

// A Plan is a campaign as it was made, or would be.
type Plan struct {
	Report
	// Devices are the members, wave after wave.
	Devices []fleet.DeviceID
	// LeftOut counts the selected devices that are not members, by why not.
	LeftOut map[string]int
	// Takes is the least time that it can take.
	Takes time.Duration
}

// Create fixes a campaign's members and waves.
func (s *Service) Create(ctx context.Context, caller auth.Caller, r Request) (p Plan, err error) {
	everything := r.Filter == fleet.DeviceFilter{}
	if err := caller.Narrow(auth.Operate, &r.Filter.Organisation); err != nil {
		return p, err
	} else if r.Kind != Rollback && r.All != everything {
		return p, problem.Invalid.Errorf("a campaign is for all devices or for those that filters select, and one of the two must be given").In("all")
	} else if !(0 <= r.HaltAbove && r.HaltAbove <= 1) {
		return p, problem.Invalid.Errorf("halt_above is a share from 0 to 100%%").In("halt_above")
	}
	members, err := s.choose(ctx, caller, &r, &p)
	if err != nil {
		return p, err
	}
	p.Campaign = Campaign{
		Kind: r.Kind, Organisation: r.Filter.Organisation, Image: r.Image, Soak: r.Soak, HaltAbove: r.HaltAbove, AnyTime: r.AnyTime,
		State: Draft, CreatedBy: caller.Name, StartWanted: r.Start, NeedsApproval: s.ApprovalAbove != nil && len(members) > *s.ApprovalAbove,
	}
	if p.Waves, err = parseWaves(cmp.Or(r.Waves, DefaultWaves), len(members)); err != nil {
		return p, err
	}
	arrange(members, p.Waves)
	p.Devices = make([]fleet.DeviceID, len(members))
	for i, m := range members {
		p.Devices[i] = m.id
	}
	if p.Takes = time.Duration(len(p.Waves)) * r.Soak; s.Rate > 0 {
		p.Takes += time.Duration(len(members)) * time.Second / time.Duration(s.Rate)
	}
	p.Scores, p.Failures = fleet.Counts{}.Scores("", len(p.Waves))
	checked, err := s.checkOverlap(ctx, caller, &r, p.Devices)
	if err != nil || r.DryRun {
		return p, err
	}
	return p, s.store(ctx, caller, &p.Campaign, members, checked, r.Of)
}

func (s *Service) choose(ctx context.Context, caller auth.Caller, r *Request, p *Plan) (members []candidate, _ error) {
	unfit, err := s.eligibility(ctx, caller, r)
	if err != nil {
		return nil, err
	}
	p.LeftOut = map[string]int{}
	for d, err := range store.AllDevices(ctx, s.Store, r.Filter) {
		switch {
		case err != nil:
			return nil, err
		case d.Retired():
		case d.Quarantined():
			p.LeftOut["quarantined"]++
		case d.Observed && !r.Filter.Observed && r.Kind != Rollback:
			p.LeftOut["only observed"]++
		default:
			var version string
			if why := unfit(&d, &version); why != "" {
				p.LeftOut[why]++
			} else {
				members = append(members, candidateOf(&d, version))
			}
		}
	}
	if len(members) == 0 {
		var detail strings.Builder
		for _, why := range slices.Sorted(maps.Keys(p.LeftOut)) {
			fmt.Fprintf(&detail, "; %d %s", p.LeftOut[why], why)
		}
		return nil, problem.Invalid.Errorf("the selection has no device to send to%s", detail.String())
	}
	return members, nil
}

// eligibility returns what says why a device is no member, if it is none. For a rollback,
// that also sets the version to go back to.
func (s *Service) eligibility(ctx context.Context, caller auth.Caller, r *Request) (func(*fleet.Device, *string) string, error) {
	unless := func(fine bool, why string) string { return map[bool]string{false: why}[fine] }
	keys := s.Keyring.Keys()
	if (r.Image != "") != (r.Kind == Firmware) {
		return nil, problem.Invalid.Errorf("a firmware campaign needs an image, and no other takes one").In("image")
	}
	switch r.Kind {
	case Certificate:
		return func(*fleet.Device, *string) string { return "" }, nil
	case Firmware:
		image, err := s.Firmware.Image(ctx, caller, r.Image)
		return func(d *fleet.Device, _ *string) string {
			return cmp.Or(unless(image.Fits(d) == nil, "of another model"), unless(d.FirmwareVersion != image.Version, "already on the version"))
		}, err
	case TrustBundle:
		return func(d *fleet.Device, _ *string) string {
			return cmp.Or(unless(s.Profiles[d.Profile].TakesCAFile, "do not take a CA file"), unless(d.Bundle.Root != keys.Root().ID, "already have the root"))
		}, nil
	case PlatformKey:
		return func(d *fleet.Device, _ *string) string {
			return cmp.Or(unless(d.CallsIn(), "on another platform"), unless(d.Platform.Proved != keys.Platform().Generation, "already on the active key"))
		}, nil
	case Rollback:
		undone, err := s.Get(ctx, caller, r.Of)
		if err == nil && undone.Kind != Firmware {
			err = problem.Conflict.Errorf("only a firmware campaign can be rolled back")
		}
		r.Filter.Campaign, r.Filter.Organisation = r.Of, undone.Organisation
		return func(d *fleet.Device, version *string) string {
			was := d.In(r.Of)
			*version = was.Replaced
			return unless(was.Replaced != "" && len(was.Replaced) <= oslp.MaxVersion, "took nothing, or their earlier version is not known")
		}, err
	}
	_, err := fleet.OneOf("kind", string(r.Kind), Kinds)
	return nil, err
}

// checkOverlap returns the campaigns that it has checked the members against.
func (s *Service) checkOverlap(ctx context.Context, caller auth.Caller, r *Request, ids []fleet.DeviceID) (map[string]Campaign, error) {
	all, err := tableIn(s.Store).Read(ctx)
	sorted := slices.Sorted(slices.Values(ids))
	for _, other := range all {
		if other.State.Ended() || other.Kind.family() != r.Kind.family() || other.ID == r.Of {
			continue
		}
		for m := range s.members(ctx, &other, 0, &err) {
			if _, shared := slices.BinarySearch(sorted, m.id); shared {
				name := map[bool]string{true: "campaign " + string(other.ID), false: "another campaign"}[caller.Sees(other.Organisation)]
				return nil, problem.Conflict.Errorf("it overlaps %s of its kind, which is %s: both have device %s", name, other.State, m.id).
					WithHint("cancel that one, or wait for it")
			}
		}
		if err != nil {
			break
		}
	}
	return all, err
}

func (s *Service) store(ctx context.Context, caller auth.Caller, c *Campaign, members []candidate, checked map[string]Campaign, undone fleet.CampaignID) error {
	err := s.Store.PutBlob(ctx, store.Members, listOf(members), func(blob store.Blob) error {
		c.Members = blob.SHA256
		return nil
	})
	if err != nil {
		return err
	}
	return tableIn(s.Store).Update(ctx, func(shelf *store.Shelf[Campaign]) error {
		for id, other := range shelf.Documents {
			if _, ok := checked[id]; !ok && other.Kind.family() == c.Kind.family() {
				return problem.Conflict.Errorf("another campaign of its kind was made meanwhile").WithHint("try again")
			} else if other.ID == undone && other.State != Cancelled {
				other.State, other.EndedAt = Cancelled, shelf.Now
				shelf.Documents[id] = other
				record(shelf, caller.Actor, &other, fleet.CampaignSteered, "cancel", "to be rolled back")
			}
		}
		c.ID, c.CreatedAt = fleet.NewID[fleet.CampaignID](shelf.Now), shelf.Now
		size, waves := english.Count(c.Size(), "device"), english.Count(len(c.Waves), "wave")
		record(shelf, caller.Actor, c, fleet.CampaignCreated, "", strings.Join(strings.Fields(fmt.Sprintf("%s %s for %s in %s", c.Kind, c.Image, size, waves)), " "))
		if c.StartWanted && !c.NeedsApproval {
			c.State = Running
			record(shelf, caller.Actor, c, fleet.CampaignSteered, fleet.Outcome(Start), "")
		}
		shelf.Documents[string(c.ID)] = *c
		return nil
	})
}
