// Package sweep walks over the whole fleet once in each period, for work that
// concerns every device and so gains nothing from an index.
package sweep

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const pageSize = 256

// A Sweep keeps its place in the store, and so goes on after a restart.
type Sweep struct {
	Store  store.Store
	Name   string
	Period time.Duration
	// Occasion, if set, starts a round early whenever its result changes.
	Occasion func() string
	// Visit gets each device that Wants picks.
	Wants func(d *fleet.Device, now time.Time) bool
	Visit func(context.Context, fleet.DeviceID) error
}

// Updating returns a Visit that changes a device, in the scheduler's name.
func Updating(s store.Store, change func(*fleet.Dossier)) func(context.Context, fleet.DeviceID) error {
	return func(ctx context.Context, id fleet.DeviceID) error {
		return s.Update(ctx, fleet.Scheduler, id, func(d *fleet.Dossier) error {
			change(d)
			return nil
		})
	}
}

type place struct {
	Began    time.Time    `json:"began"`
	Occasion string       `json:"occasion,omitempty"`
	After    store.Cursor `json:"after,omitempty"`
}

// Step takes the next page of devices, if a round is due or under way.
func (s Sweep) Step(ctx context.Context) (more bool, err error) {
	places, now, occasion := store.NewTable[place](s.Store, "sweeps"), s.Store.Now(), ""
	if s.Occasion != nil {
		occasion = s.Occasion()
	}
	at, _, err := places.Get(ctx, s.Name)
	if err != nil || at.After == "" && at.Occasion == occasion && now.Sub(at.Began) < s.Period {
		return false, err
	} else if at.After == "" {
		at.Began, at.Occasion = now, occasion
	}
	page, err := s.Store.Devices(ctx, fleet.DeviceFilter{}, store.Page{After: at.After, Limit: pageSize})
	if err != nil {
		return false, err
	}
	var visits errgroup.Group
	for _, device := range page.Items {
		if s.Wants(&device, now) {
			visits.Go(func() error { return s.Visit(ctx, device.ID) })
		}
	}
	if err := visits.Wait(); err != nil {
		return false, err
	}
	at.After = page.Next
	return at.After != "", places.Update(ctx, func(shelf *store.Shelf[place]) error {
		shelf.Documents[s.Name] = at
		return nil
	}, s.Name)
}
