package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// lanesQuery hops from each lane to the next in the index, and keeps those whose first job is due.
const lanesQuery = `
	WITH RECURSIVE heads AS (
		(SELECT lane, due_at FROM jobs WHERE due_at IS NOT NULL ORDER BY lane, due_at LIMIT 1)
		UNION ALL
		SELECT next.* FROM heads, LATERAL
			(SELECT lane, due_at FROM jobs WHERE due_at IS NOT NULL AND lane > heads.lane ORDER BY lane, due_at LIMIT 1) next)
	SELECT lane FROM heads WHERE due_at <= coalesce($1, statement_timestamp())`

const dueQuery = `
	SELECT j.due_at, j.id, j.device FROM jobs j JOIN devices d ON d.id = j.device
	WHERE j.lane = $1 AND j.due_at <= coalesce($2, statement_timestamp())
	ORDER BY j.due_at, j.id LIMIT $3 FOR UPDATE OF d SKIP LOCKED`

// Claim implements [store.Queues].
func (s *Store) Claim(ctx context.Context, n int, admit func(fleet.Lane) int, begin func(*fleet.Dossier, *fleet.Job)) error {
	lanes, err := records(ctx, s.pool, record.Lane, lanesQuery, s.testTime())
	if err != nil || len(lanes) == 0 {
		return err
	}
	return s.write(ctx, func(t *txn) error {
		var due []store.Due
		for _, lane := range lanes {
			head, err := rows(t.ctx, t, func(row pgx.CollectableRow) (store.Due, error) {
				d := store.Due{Lane: lane}
				err := row.Scan(&d.At, &d.Job, &d.Device)
				return d, err
			}, dueQuery, record.Lane.Encode(&lane), s.testTime(), min(n, admit(lane)))
			if due = append(due, head...); err != nil {
				return err
			}
		}
		return t.claim(store.InTurn(due, n), begin)
	})
}

func (t *txn) claim(due []store.Due, begin func(*fleet.Dossier, *fleet.Job)) error {
	ids := make([]fleet.DeviceID, len(due))
	for i, d := range due {
		ids[i] = d.Device
	}
	if err := t.load(ids, ""); err != nil { // they are locked already
		return err
	}
	for _, next := range due {
		err := t.update(change{fleet.Dispatcher, next.Device, func(d *fleet.Dossier) error {
			// Another node may have had the device between the query's snapshot and its lock.
			if j := d.Job(next.Job); j != nil && j.State.Open() && !d.DueAt(j).After(d.Now) && d.Lane(j) == next.Lane {
				begin(d, j)
			}
			return nil
		}})
		if err != nil {
			return err
		}
	}
	return nil
}

// DueReviews implements [store.Queues].
func (s *Store) DueReviews(ctx context.Context, n int) ([]fleet.Device, error) {
	return records(ctx, s.pool, record.Device,
		`SELECT record FROM devices WHERE review_at <= coalesce($1, statement_timestamp()) ORDER BY review_at, id LIMIT $2`, s.testTime(), n)
}

// JobsReady tells of this node's writes only.
func (s *Store) JobsReady() <-chan struct{} { return s.jobsReady }

// ReviewsReady does likewise.
func (s *Store) ReviewsReady() <-chan struct{} { return s.reviewsReady }
