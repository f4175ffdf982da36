// Package rollover moves a fleet from one key to the next: from an old issuing CA
// or root, and from an old platform key. Package keyring makes the keys. This one
// knows which devices still depend on the old, gives them their jobs in the right
// order, and says when a key can go.
package rollover

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A Service is the use cases of a rollover.
type Service struct {
	Store    store.Store
	Keyring  *keyring.Keyring
	Profiles fleet.Profiles
	Timing   fleet.Timing
}

// DeliverBundle gives a device the roots that are to be trusted.
func (s *Service) DeliverBundle(ctx context.Context, caller auth.Caller, id fleet.DeviceID, order fleet.Order) (fleet.Job, error) {
	return caller.Start(ctx, s.Store, id, func(d *fleet.Dossier) (*fleet.Job, error) {
		return d.DeliverBundle(s.Profiles[d.Device.Profile], s.Keyring.Keys().Root().ID, order, s.Timing)
	})
}

// SetPlatformKey has a device trust key, which defaults to our active one. Any
// other is refused, unless an admin says that the device is being handed over: we
// could never reach it again.
func (s *Service) SetPlatformKey(ctx context.Context, caller auth.Caller, id fleet.DeviceID, key fleet.PublicKey, handOver bool, order fleet.Order) (fleet.Job, error) {
	if _, err := caller.Device(ctx, s.Store, auth.Operate, id); err != nil {
		return fleet.Job{}, err
	}
	keys := s.Keyring.Keys()
	target := keys.Platform().PlatformKey
	if handOver && (key == "" || key == target.Key) {
		return fleet.Job{}, problem.Invalid.Errorf("a hand-over needs the other platform's key").In("key")
	} else if key != "" && key != target.Key {
		if _, err := oslp.ParsePublicKey([]byte(key)); err != nil {
			return fleet.Job{}, problem.Invalid.Errorf("the key: %w", err).In("key")
		} else if slices.ContainsFunc(keys.Platforms, func(p *keyring.Platform) bool { return p.Key == key && p.State == keyring.Old }) {
			return fleet.Job{}, problem.Conflict.Errorf("that is our old platform key, and devices only move forward")
		} else if !handOver {
			return fleet.Job{}, problem.Conflict.Errorf("we do not hold the private half of that key, and would lose the device").
				WithHint("if it is going to another platform, an admin can send the key with --hand-over")
		} else if err := caller.Require(auth.Govern); err != nil {
			return fleet.Job{}, err
		}
		target = fleet.PlatformKey{Key: key, Foreign: true}
	}
	return caller.Start(ctx, s.Store, id, func(d *fleet.Dossier) (*fleet.Job, error) { return d.SetPlatformKey(target, order, s.Timing) })
}

// Repeat starts a job like one that has ended.
func (s *Service) Repeat(ctx context.Context, caller auth.Caller, j fleet.Job) (fleet.Job, error) {
	if key := j.Target.Platform; j.Kind == fleet.KindPlatformKey && key.Foreign {
		return s.SetPlatformKey(ctx, caller, j.Device, key.Key, true, j.Again())
	} else if j.Kind == fleet.KindPlatformKey {
		return s.SetPlatformKey(ctx, caller, j.Device, "", false, j.Again())
	}
	return s.DeliverBundle(ctx, caller, j.Device, j.Again())
}

// Progress says how many devices depend on each key.
type Progress struct {
	*keyring.Keys
	counts   fleet.Counts
	profiles fleet.Profiles
}

// Progress returns the keys, with the counts of the devices that the caller sees.
func (s *Service) Progress(ctx context.Context, caller auth.Caller) (Progress, error) {
	if err := caller.Require(auth.View); err != nil {
		return Progress{}, err
	}
	keys := s.Keyring.Keys() // before the counts, which then cannot miss a newer key's predecessor
	counts, err := s.Store.Counts(ctx, caller.Organisation)
	return Progress{keys, counts, s.Profiles}, err
}

// Certified counts the devices that have, or are being given, an unexpired
// certificate under an authority.
func (p Progress) Certified(a *keyring.Authority) (n int) {
	for _, issuer := range p.Issuers {
		if issuer == a || issuer.Root == a.ID {
			n += p.counts[fleet.Counter{Group: fleet.ByIssuer, Name: string(issuer.ID)}]
		}
	}
	return n
}

// WithoutBundle counts the devices that take a CA file and lack the active root.
func (p Progress) WithoutBundle() (n int) {
	for name, devices := range fleet.Breakdown[string](p.counts, fleet.ByBundle) {
		profile, root, _ := strings.Cut(name, " ")
		if p.profiles[fleet.ProfileName(profile)].TakesCAFile && fleet.KeyID(root) != p.Root().ID {
			n += devices
		}
	}
	return n
}

// Trusting counts the devices that may need a platform key.
func (p Progress) Trusting(key *keyring.Platform) int {
	return p.counts[fleet.Counter{Group: fleet.ByPlatformKey, Name: strconv.Itoa(int(key.Generation))}]
}

// Tend is a step of the service. It replaces the issuing CA in good time, and
// retires the keys that no device needs.
func (s *Service) Tend(ctx context.Context) (more bool, err error) {
	system := auth.Caller{Actor: fleet.System, Role: auth.RoleAdmin}
	p, err := s.Progress(ctx, system)
	if err != nil {
		return false, err
	}
	lifetime, probation := s.Profiles.Longest()
	if s.issuerIsDue(p.Keys, lifetime) {
		return false, s.Keyring.RollIssuer(ctx, system, false)
	}
	if p.counts.Sum(fleet.ByState) == 0 { // nothing was ever sent, so nothing can be undone
		probation = 0
	}
	return false, s.Keyring.RetireUnused(ctx, keyring.Usage{
		Authority: func(a *keyring.Authority) bool {
			return p.Certified(a) > 0 || slices.Contains(p.Roots, a) && p.WithoutBundle() > 0
		},
		Platform: func(key *keyring.Platform) bool { return p.Trusting(key) > 0 },
	}, probation)
}

// issuerIsDue leaves a quarter of a lifetime to spare. It waits if a successor
// would gain little, as when the root is near its own end.
func (s *Service) issuerIsDue(keys *keyring.Keys, lifetime time.Duration) bool {
	now, end := s.Store.Now(), keys.Issuer().NotAfter()
	successor := min(s.Keyring.CA.IssuerLifetime, keys.Root().NotAfter().Sub(now))
	return keys.Root().Signs != nil && end.Sub(now) < lifetime+lifetime/4 &&
		successor-max(0, end.Sub(now)) > max(lifetime, s.Keyring.CA.IssuerLifetime)/10
}
