package campaign

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	releaseBatch = 512
	// A member that is away gets its job if it returns within memberPatience.
	memberPatience = 90 * 24 * time.Hour
)

var system = auth.Caller{Actor: fleet.Scheduler, Role: auth.RoleOperator}

// Step moves every campaign on. All that it knows is in the store, and each of its
// writes can be repeated, so it may be interrupted anywhere or run on several nodes.
func (s *Service) Step(ctx context.Context) (more bool, err error) {
	reports, err := s.List(ctx, system)
	for _, r := range reports {
		switch r.State {
		case Running:
			again, failure := s.run(ctx, r)
			more, err = more || again, errors.Join(err, failure)
		case Completed:
			err = errors.Join(err, s.reopen(ctx, r))
		case Cancelled:
			err = errors.Join(err, s.recall(ctx, r))
		default:
		}
	}
	return more, err
}

func (s *Service) run(ctx context.Context, r Report) (more bool, err error) {
	released, offset := r.Released, r.Offset
	if r.verdict(r.Scores) == "" && released < r.through(r.Wave) {
		if released, offset, err = s.release(ctx, &r.Campaign); err != nil {
			return false, err
		}
	}
	return released != r.Released, tableIn(s.Store).Update(ctx, func(shelf *store.Shelf[Campaign]) error {
		c := shelf.Documents[string(r.ID)]
		// The figures were read after the campaign, and so cover all that it had released.
		if c.State == Running && c.Released == r.Released && c.Wave == r.Wave {
			if outcome, detail := c.advance(r.Scores, shelf.Now); outcome != "" {
				record(shelf, fleet.Scheduler, &c, fleet.CampaignAdvanced, outcome, detail)
			}
		}
		if released > c.Released {
			c.Released, c.Offset = released, offset
		}
		shelf.Documents[string(r.ID)] = c
		return nil
	}, string(r.ID))
}

// reopen halts a completed campaign, if those that have returned since then fail.
func (s *Service) reopen(ctx context.Context, r Report) error {
	if r.verdict(r.Scores) == "" {
		return nil
	}
	return tableIn(s.Store).Update(ctx, func(shelf *store.Shelf[Campaign]) error {
		if c := shelf.Documents[string(r.ID)]; c.State == Completed {
			c.State, c.Why, c.EndedAt = Halted, r.verdict(r.Scores), time.Time{}
			record(shelf, fleet.Scheduler, &c, fleet.CampaignAdvanced, fleet.Outcome(Halted), c.Why)
			shelf.Documents[string(r.ID)] = c
		}
		return nil
	}, string(r.ID))
}

// release gives the next members of the wave their jobs.
func (s *Service) release(ctx context.Context, c *Campaign) (released int, offset int64, err error) {
	e, err := s.enlister(ctx, c)
	if err != nil {
		return 0, 0, err
	}
	var batch []member
	size := min(releaseBatch, c.through(c.Wave)-c.Released)
	for m, next := range s.members(ctx, c, c.Offset, &err) {
		if batch, offset = append(batch, m), next; len(batch) == size {
			break
		}
	}
	return c.Released + len(batch), offset, cmp.Or(err, loop.PrepareThenStore(ctx, batch, func(m *member) func() error { return e.prepare(ctx, *m, c.Wave, false) }))
}

func (s *Service) retry(ctx context.Context, c *Campaign) error {
	e, err := s.enlister(ctx, c)
	if err != nil {
		return err
	}
	var batch errgroup.Group
	batch.SetLimit(releaseBatch)
	for m, next := range s.members(ctx, c, 0, &err) {
		if next > c.Offset {
			break
		}
		batch.Go(func() error {
			d, err := s.Store.Device(ctx, m.id)
			if was := d.In(c.ID); was != nil && (was.Progress == fleet.Bad || was.Progress == fleet.Unreached) {
				return e.prepare(ctx, m, was.Wave, true)()
			}
			return err
		})
	}
	return cmp.Or(batch.Wait(), err)
}

// recall cancels the jobs of a cancelled campaign. Its gate is shut meanwhile.
func (s *Service) recall(ctx context.Context, r Report) error {
	if r.Recalled {
		return nil
	}
	var batch errgroup.Group
	batch.SetLimit(releaseBatch)
	for d, err := range store.AllDevices(ctx, s.Store, fleet.DeviceFilter{Campaign: r.ID}) {
		if err != nil {
			return cmp.Or(err, batch.Wait())
		} else if job := d.In(r.ID).Job; slices.Contains(d.OpenJobs, job) {
			batch.Go(func() error {
				return s.Store.Update(ctx, fleet.Scheduler, d.ID, func(d *fleet.Dossier) error {
					_ = d.Cancel(job) // it may just have ended
					return nil
				})
			})
		}
	}
	if err := batch.Wait(); err != nil {
		return err
	}
	return tableIn(s.Store).Update(ctx, func(shelf *store.Shelf[Campaign]) error {
		c := shelf.Documents[string(r.ID)]
		c.Recalled = shelf.Now.Sub(c.EndedAt) > time.Second // by when a release under way has landed
		shelf.Documents[string(r.ID)] = c
		return nil
	}, string(r.ID))
}
