package postgres

import (
	"cmp"
	"context"
	"io"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const fillBatch = 2000

// Fill copies a store that is at rest into this empty one, whole or not at all.
func (s *Store) Fill(ctx context.Context, from store.Store, rest store.Remainder) error {
	return s.transact(ctx, func(t *txn) error {
		if err := cmp.Or(exec(ctx, t, `SET LOCAL idle_in_transaction_session_timeout = 0`), exec(ctx, t, `LOCK shelves, audit_size`)); err != nil {
			return err
		} else if used, err := value[bool](ctx, t, `SELECT size > 0 OR EXISTS (SELECT FROM shelves) FROM audit_size`); err != nil || used {
			return cmp.Or(err, error(problem.Conflict.Errorf("the database has a store already").WithHint("give an empty one, on which no node has run")))
		}
		f := filler{t, from}
		for _, step := range []func() error{f.history, f.devices, f.log, func() error { return f.remainder(rest) }} {
			if err := step(); err != nil {
				return err
			}
		}
		return store.EachBlob(ctx, from, func(kind store.BlobKind, digest string, content io.Reader) error {
			return t.putBlob(kind, digest, content)
		})
	})
}

type filler struct {
	*txn
	from store.Store
}

// copyPages stages each page of a list, and sends it.
func copyPages[T any](f filler, read func(store.Page) (store.List[T], error), stage func([]T) error) error {
	for page := (store.Page{Limit: fillBatch}); ; {
		list, err := read(page)
		if err != nil {
			return err
		} else if err := cmp.Or(stage(list.Items), f.flush()); err != nil {
			return err
		}
		if f.reset(); list.Next == "" {
			return nil
		}
		page.After = list.Next
	}
}

func (f filler) history() error {
	err := copyPages(f, func(p store.Page) (store.List[fleet.Job], error) { return f.from.Jobs(f.ctx, fleet.JobFilter{}, p) }, func(all []fleet.Job) error {
		for _, j := range all {
			f.jobs[j.ID] = jobRow{Job: &j} // an open one gets its place with its device
		}
		return nil
	})
	if err != nil {
		return err
	}
	return copyPages(f, func(p store.Page) (store.List[fleet.Certificate], error) {
		return f.from.Certificates(f.ctx, fleet.CertificateFilter{}, p)
	}, func(all []fleet.Certificate) error {
		certificates.put(f.statements, all)
		return nil
	})
}

func (f filler) devices() error {
	return copyPages(f, func(p store.Page) (store.List[fleet.Device], error) {
		return f.from.Devices(f.ctx, fleet.DeviceFilter{}, p)
	}, func(all []fleet.Device) error {
		var ids []fleet.DeviceID
		for _, d := range all {
			ids, f.txn.devices[d.ID] = append(ids, d.ID), d
			for e, err := range store.All(func(p store.Page) (store.List[fleet.Event], error) { return f.from.Events(f.ctx, d.ID, p) }) {
				if f.events = append(f.events, e); err != nil {
					return err
				}
			}
		}
		return f.from.Rehearse(f.ctx, fleet.System, ids, func(_ int, d *fleet.Dossier) error {
			for _, j := range d.Jobs {
				if j.State.Open() {
					f.jobs[j.ID] = rowOf(d, j)
				}
			}
			return nil
		})
	})
}

func (f filler) log() error {
	oldest, errOldest := f.from.Oldest(f.ctx)
	sealed, checkpoint, errSealed := f.from.Checkpoint(f.ctx)
	if err := cmp.Or(errOldest, errSealed); err != nil {
		return err
	}
	size := oldest
	for {
		lines, err := f.from.Records(f.ctx, size, fillBatch)
		if err != nil {
			return err
		} else if len(lines) == 0 {
			break
		} else if err := exec(f.ctx, f, `INSERT INTO audit_records SELECT $1 + n - 1, convert_from(line, 'UTF8') FROM unnest($2::bytea[]) WITH ORDINALITY AS r(line, n)`, size, lines); err != nil {
			return err
		}
		size += int64(len(lines))
	}
	indexes := store.Frontier(oldest)
	for next, end := tlog.StoredHashCount(oldest), tlog.StoredHashCount(sealed); next < end || len(indexes) > 0; indexes = nil {
		for indexes = slices.Grow(indexes, fillBatch); next < end && len(indexes) < fillBatch; next++ {
			indexes = append(indexes, next)
		}
		if hashes, err := f.from.Hashes(f.ctx, indexes); err != nil {
			return err
		} else if err := exec(f.ctx, f, `INSERT INTO audit_hashes SELECT * FROM unnest($1::bigint[], $2::bytea[])`, indexes, bytesOf(hashes)); err != nil {
			return err
		}
	}
	return cmp.Or(exec(f.ctx, f, `UPDATE audit_size SET size = $1`, size), exec(f.ctx, f, `UPDATE audit_tree SET oldest = $1, sealed = $2, checkpoint = $3`, oldest, sealed, checkpoint))
}

func (f filler) remainder(rest store.Remainder) error {
	f.counts = rest.Counters
	for _, name := range rest.Shelves {
		documents, err := f.from.ReadShelf(f.ctx, name)
		if f.putShelf(name, nil, documents); err != nil {
			return err
		}
	}
	for _, crl := range rest.CRLs {
		if err := putCRL(f.ctx, f, crl); err != nil {
			return err
		}
	}
	// Every CRL with entries is signed again, in case the source had not got to it.
	return exec(f.ctx, f, `
		INSERT INTO crls (issuer, shard, version) SELECT DISTINCT issuer, shard, 1 FROM certificates WHERE revoked_at IS NOT NULL AND issuer <> ''
		ON CONFLICT (issuer, shard) DO UPDATE SET version = crls.version + 1`)
}
