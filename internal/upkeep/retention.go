// Package upkeep keeps a store from growing without end, and checks that it is sound.
package upkeep

import (
	"context"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/sweep"
)

const prunePeriod = 7 * 24 * time.Hour

// Prune returns the step that takes old history off each device, once a week.
func Prune(s store.Store, r fleet.Retention) func(context.Context) (bool, error) {
	return sweep.Sweep{
		Store: s, Name: "retention", Period: prunePeriod,
		Wants: func(d *fleet.Device, now time.Time) bool {
			for _, keep := range []time.Duration{r.Jobs, r.Events, r.Certificates} {
				if keep > 0 && now.Sub(d.AddedAt) > keep {
					return true
				}
			}
			return false
		},
		Visit: func(ctx context.Context, id fleet.DeviceID) error {
			return s.Prune(ctx, id, func(d *fleet.Dossier, h fleet.History) fleet.History { return d.Forget(h, r) })
		},
	}.Step
}
