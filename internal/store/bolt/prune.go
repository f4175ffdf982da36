package bolt

import (
	"cmp"
	"context"
	"slices"

	"go.etcd.io/bbolt"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// decodeAll returns the first n records that rows yields.
func decodeAll[T any](from rows, n int, form record.Form[T]) ([]T, error) {
	list, err := collect(context.Background(), from, n, form, everything)
	return list.Items, err
}

// of yields a device's rows in b, oldest first.
func of(b *bbolt.Bucket, id fleet.DeviceID) rows { return byID(b, under(id, ""), "", "") }

// Prune implements [store.Upkeep].
func (s *Store) Prune(ctx context.Context, id fleet.DeviceID, choose func(*fleet.Dossier, fleet.History) fleet.History) error {
	return s.write(ctx, func(t *txn) error {
		return t.updateExisting(fleet.System, id, func(d *fleet.Dossier) error {
			oldJobs, errJobs := decodeAll(through(of(t.bucket(jobsByDevice), id), t.bucket(jobs)), store.PruneLimit, record.Job)
			oldCertificates, errCertificates := decodeAll(through(of(t.bucket(certificatesByDevice), id), t.bucket(certificates)), store.PruneLimit, record.Certificate)
			oldEvents, errEvents := decodeAll(of(t.bucket(events), id), store.PruneLimit, record.Event)
			if err := cmp.Or(errJobs, errCertificates, errEvents); err != nil {
				return err
			}
			t.discard(choose(d, fleet.History{Jobs: oldJobs, Certificates: oldCertificates, Events: oldEvents}))
			return nil
		})
	})
}

func (t *txn) discard(h fleet.History) {
	for _, j := range h.Jobs {
		t.put(jobs, string(j.ID), nil)
		t.put(jobsByDevice, under(j.Device, j.ID), nil)
		t.removed = append(t.removed, j.Tally())
	}
	for _, c := range h.Certificates {
		t.put(certificates, string(c.ID), nil)
		for _, r := range certificateRows(&c) {
			t.put(r.bucket, r.key, nil)
		}
	}
	for _, e := range h.Events {
		t.put(events, under(e.Device, e.ID), nil)
	}
}

const oldestKey = "oldest"

func oldestIn(meta *bbolt.Bucket) int64 {
	if value := meta.Get([]byte(oldestKey)); value != nil {
		return numberOf(value)
	}
	return 0
}

// Oldest implements [store.Upkeep].
func (s *Store) Oldest(ctx context.Context) (int64, error) {
	return view(ctx, s, func(tx *bbolt.Tx) (int64, error) { return oldestIn(meta.in(tx)), nil })
}

// Trim implements [store.Upkeep].
func (s *Store) Trim(ctx context.Context, before int64, r fleet.Record) error {
	return s.write(ctx, func(t *txn) error {
		oldest := oldestIn(t.bucket(meta))
		if oldest >= before {
			return nil
		}
		for n := oldest; n < before; n++ {
			t.put(records, numberKey(n), nil)
		}
		keep := store.Frontier(before)
		for key := range withPrefix(t.bucket(treeHashes), nil) {
			if run := numberOf(key); run >= tlog.StoredHashCount(before)/hashesPerRun {
				break
			} else if !slices.ContainsFunc(keep, func(index int64) bool { return index/hashesPerRun == run }) {
				t.put(treeHashes, string(key), nil)
			}
		}
		t.put(meta, oldestKey, []byte(numberKey(before)))
		t.records = append(t.records, r)
		return nil
	})
}
