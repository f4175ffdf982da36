package rollover

import (
	"context"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/sweep"
)

const (
	// pushPeriod is how often the fleet is looked over while a rollover is pushed.
	pushPeriod = 10 * time.Minute
	// failureRest is how long a device is left alone after it has refused a step.
	failureRest = 24 * time.Hour
)

// Push returns the step of the loop that gives each device its next job in a rollover.
func (s *Service) Push() func(context.Context) (bool, error) {
	walk := sweep.Sweep{Store: s.Store, Name: "rollover", Period: pushPeriod, Occasion: s.pushing}
	walk.Wants = func(d *fleet.Device, now time.Time) bool { return s.next(d, now) != nil }
	walk.Visit = sweep.Updating(s.Store, func(d *fleet.Dossier) {
		if step := s.next(&d.Device, d.Now); step != nil {
			step(d)
		}
	})
	return func(ctx context.Context) (bool, error) {
		if s.pushing() == "" {
			return false, nil
		}
		p, err := s.Progress(ctx, auth.Caller{Role: auth.RoleViewer})
		if err != nil {
			return false, err
		}
		// A node that had not heard of a revocation may have signed behind the last round.
		if walk.Period = pushPeriod; slices.ContainsFunc(p.Issuers, func(a *keyring.Authority) bool { return a.Revoked() && p.Certified(a) > 0 }) {
			walk.Period = 0
		}
		return walk.Step(ctx)
	}
}

// pushing names the keys that devices are being moved off.
func (s *Service) pushing() (names string) {
	keys := s.Keyring.Keys()
	for _, a := range slices.Concat(keys.Roots, keys.Issuers) {
		if a.Push {
			names += string(a.ID)
		}
	}
	if old := keys.PlatformOf(keys.Platform().Generation - 1); old.Push {
		names += old.Key.Base64()
	}
	return names
}

// next returns the one thing to do for a device now, or nil. Its errors are
// dropped: a device that cannot take the job now is met again on the next round.
func (s *Service) next(d *fleet.Device, now time.Time) func(*fleet.Dossier) {
	keys, profile, order := s.Keyring.Keys(), s.Profiles[d.Profile], fleet.Automatic
	if void := d.Under(func(id fleet.KeyID) bool { return keys.Authority(id).Revoked() }); len(void) > 0 && !d.Retired() {
		return func(d *fleet.Dossier) {
			for _, c := range void {
				d.Revoke(c, fleet.CACompromise)
			}
			d.RenewNow()
		}
	}
	refused := d.Trouble.Reason != "" && !d.Trouble.Reason.Absence() && now.Sub(d.Trouble.At) < failureRest
	if d.Retired() || d.KeyBarred || !d.Reachable() || len(d.OpenJobs) > 0 || refused {
		return nil
	}
	rootPushed := slices.ContainsFunc(keys.Roots, func(a *keyring.Authority) bool { return a.Push })
	switch {
	case d.Observed:
	case d.CallsIn() && keys.PlatformOf(d.Platform.Proved).Push:
		return func(d *fleet.Dossier) { _, _ = d.SetPlatformKey(keys.Platform().PlatformKey, order, s.Timing) }
	case rootPushed && profile.TakesCAFile && d.Bundle.Root != keys.Root().ID:
		return func(d *fleet.Dossier) { _, _ = d.DeliverBundle(profile, keys.Root().ID, order, s.Timing) }
	case now.Before(d.Bundle.Probation), d.Certificate == nil, !now.Before(d.RenewAt), d.Trouble.Kind == fleet.KindCertificate && now.Sub(d.Trouble.At) < pushPeriod:
	default:
		if issuer := keys.Authority(d.Certificate.Issuer); issuer != nil && (issuer.Push || keys.RootOf(issuer).Push) {
			return (*fleet.Dossier).RenewNow
		}
	}
	return nil
}
