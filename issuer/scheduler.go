package issuer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/sweep"
)

// reviewBatch devices are reviewed side by side, so that they share commits.
const reviewBatch = 512

// ReviewDue is the scheduler's step. It takes devices whose time has come,
// brings their standing up to date, and starts the rotations that they need.
func (i *Issuer) ReviewDue(ctx context.Context) (more bool, err error) {
	due, err := i.store.DueReviews(ctx, reviewBatch)
	if err != nil {
		return false, err
	}
	return len(due) == reviewBatch, loop.PrepareThenStore(ctx, due, func(device *fleet.Device) func() error { return i.review(ctx, device) })
}

// review signs the certificate that a device needs, if it does, and returns the write.
func (i *Issuer) review(ctx context.Context, device *fleet.Device) func() error {
	if !device.NeedsRenewal(i.store.Now()) {
		return func() error { return sweep.Updating(i.store, (*fleet.Dossier).Review)(ctx, device.ID) }
	}
	profile, fresh, refusal := i.prepare(device)
	if refusal != nil {
		i.log.Warn("cannot issue a certificate", "device", device.ID, "error", refusal, "hint", problem.Of(refusal).Hint)
	}
	return func() error { return i.renew(ctx, device.ID, profile, fresh, refusal) }
}

func (i *Issuer) renew(ctx context.Context, id fleet.DeviceID, profile fleet.Profile, fresh *fleet.Issued, refusal error) error {
	err := i.store.Update(ctx, fleet.Scheduler, id, func(d *fleet.Dossier) (err error) {
		d.Review()
		switch {
		case !d.Device.NeedsRenewal(d.Now): // someone else was quicker
		case errors.Is(refusal, problem.Unavailable):
			d.Defer(i.timing)
		case refusal != nil:
			d.Postpone(refusal, cmp.Or(profile.Lifetime, 24*time.Hour))
		default:
			_, err = d.Rotate(profile, fresh, fleet.Automatic, i.timing)
		}
		return err
	})
	if errors.Is(err, fleet.ErrNeedsCertificate) {
		return nil // it is still due, and the next step signs for it as it is now
	}
	return err
}
