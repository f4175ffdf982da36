package postgres

import (
	"cmp"
	"context"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// Prune implements [store.Upkeep].
func (s *Store) Prune(ctx context.Context, id fleet.DeviceID, choose func(*fleet.Dossier, fleet.History) fleet.History) error {
	return s.write(ctx, func(t *txn) error {
		const oldest = ` WHERE device = $1 ORDER BY id LIMIT $2`
		errLoad := t.load([]fleet.DeviceID{id}, forUpdate)
		oldJobs, errJobs := records(t.ctx, t, record.Job, `SELECT record FROM jobs`+oldest, text(id), store.PruneLimit)
		oldCertificates, errCertificates := records(t.ctx, t, record.Certificate, `SELECT record FROM certificates`+oldest, text(id), store.PruneLimit)
		oldEvents, errEvents := records(t.ctx, t, record.Event, `SELECT record FROM events`+oldest, text(id), store.PruneLimit)
		if err := cmp.Or(errLoad, errJobs, errCertificates, errEvents); err != nil {
			return err
		}
		return t.updateExisting(change{fleet.System, id, func(d *fleet.Dossier) error {
			h := choose(d, fleet.History{Jobs: oldJobs, Certificates: oldCertificates, Events: oldEvents})
			for _, j := range h.Jobs {
				t.statements.Queue(`DELETE FROM jobs WHERE id = $1`, text(j.ID))
				t.counts[j.Tally()]--
			}
			for _, c := range h.Certificates {
				t.statements.Queue(`DELETE FROM certificates WHERE id = $1`, text(c.ID))
			}
			for _, e := range h.Events {
				t.statements.Queue(`DELETE FROM events WHERE device = $1 AND id = $2`, text(id), text(e.ID))
			}
			return nil
		}})
	})
}

// Oldest implements [store.Upkeep].
func (s *Store) Oldest(ctx context.Context) (int64, error) {
	return value[int64](ctx, s.pool, `SELECT oldest FROM audit_tree`)
}

// Trim implements [store.Upkeep].
func (s *Store) Trim(ctx context.Context, before int64, r fleet.Record) error {
	return s.write(ctx, func(t *txn) error {
		if won, err := value[bool](t.ctx, t, `UPDATE audit_tree SET oldest = $1 WHERE oldest < $1 RETURNING true`, before); !won {
			return err
		}
		t.statements.Queue(`DELETE FROM audit_records WHERE number < $1`, before)
		t.statements.Queue(`DELETE FROM audit_hashes WHERE index < $1 AND index <> ALL($2)`, tlog.StoredHashCount(before), store.Frontier(before))
		t.records = append(t.records, r)
		return nil
	})
}

// Inspect checks what the queues and the log rest on. Pages and indexes are for pg_amcheck.
func (s *Store) Inspect(ctx context.Context) error {
	for fault, sql := range map[string]string{
		"jobs are open and not in the queue, or the reverse": `SELECT count(*) FROM jobs WHERE (state IN ('queued', 'waiting')) <> (due_at IS NOT NULL)`,
		"jobs have no device":                                `SELECT count(*) FROM jobs WHERE NOT EXISTS (SELECT FROM devices d WHERE d.id = device)`,
		"certificates have no device":                        `SELECT count(*) FROM certificates WHERE NOT EXISTS (SELECT FROM devices d WHERE d.id = device)`,
		"audit records are missing":                          `SELECT size - oldest - (SELECT count(*) FROM audit_records) FROM audit_size, audit_tree`,
	} {
		var n int64
		if err := s.pool.QueryRow(ctx, sql).Scan(&n); err != nil { // with no limit on its time
			return unavailable(err)
		} else if n != 0 {
			return store.Damaged(fmt.Errorf("%d %s", n, fault))
		}
	}
	return nil
}
