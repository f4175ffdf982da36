package postgres

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// A change is an Update, which is most writes, and the one kind that shares commits.
type change struct {
	actor fleet.Actor
	id    fleet.DeviceID
	apply func(*fleet.Dossier) error
}

// Update implements [store.Writer].
func (s *Store) Update(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, apply func(*fleet.Dossier) error) error {
	return s.writer.Do(ctx, change{actor, id, apply})
}

func (s *Store) share(waiting []*store.Write[change]) error {
	ids := make([]fleet.DeviceID, len(waiting))
	for i, w := range waiting {
		ids[i] = w.Work.id
	}
	return s.write(context.Background(), func(t *txn) error {
		if err := t.load(ids, forUpdate); err != nil {
			return err
		}
		for _, w := range waiting {
			w.Err = store.Contain(func() error { return t.updateExisting(w.Work) })
		}
		return nil
	})
}

// UpdateCertificates implements [store.Writer].
func (s *Store) UpdateCertificates(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, apply func(*fleet.Dossier, []fleet.Certificate) error) error {
	return s.write(ctx, func(t *txn) error {
		if err := t.load([]fleet.DeviceID{id}, forUpdate); err != nil {
			return err
		}
		all, err := records(t.ctx, t, record.Certificate, `SELECT record FROM certificates WHERE device = $1 ORDER BY id`, text(id))
		if err != nil {
			return err
		}
		return t.updateExisting(change{actor, id, func(d *fleet.Dossier) error { return apply(d, all) }})
	})
}

// UpdateAll implements [store.Writer].
func (s *Store) UpdateAll(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, apply func(int, *fleet.Dossier) error) error {
	return s.write(ctx, func(t *txn) error {
		if err := lock(t.ctx, t.Tx, "adding"); err != nil { // a device that is not there yet has no row to lock
			return err
		} else if err := t.load(ids, forUpdate); err != nil {
			return err
		}
		for i, id := range ids {
			if err := t.update(change{actor, id, func(d *fleet.Dossier) error { return apply(i, d) }}); err != nil {
				return err
			}
		}
		return nil
	})
}

// Rehearse implements [store.Writer].
func (s *Store) Rehearse(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, apply func(int, *fleet.Dossier) error) error {
	return s.write(ctx, func(t *txn) error {
		if err := t.load(ids, ""); err != nil {
			return err
		}
		for i, id := range ids {
			if d, err := t.dossier(actor, id); err != nil {
				return err
			} else if err := apply(i, d); err != nil {
				return err
			}
		}
		return nil
	})
}

const forUpdate = " ORDER BY id FOR UPDATE"

// fetch puts the records that a query gives into a map, by their ids.
func fetch[ID ~string](t *txn, into map[ID][]byte, sql string, ids []ID) error {
	_, err := rows(t.ctx, t, func(row pgx.CollectableRow) (struct{}, error) {
		into[ID(row.RawValues()[0])] = bytes.Clone(row.RawValues()[1])
		return struct{}{}, nil
	}, sql, texts(ids))
	return err
}

// load reads devices and their live jobs, and then the clock.
func (t *txn) load(ids []fleet.DeviceID, locking string) error {
	if err := fetch(t, t.rawDevices, `SELECT id, record FROM devices WHERE id = ANY($1)`+locking, ids); err != nil {
		return err
	}
	var live []fleet.JobID
	for _, raw := range t.rawDevices {
		var device fleet.Device
		if record.Device.Decode(raw, &device) == nil { // else its own write fails
			live = append(live, device.LiveJobs()...)
		}
	}
	if err := t.loadJobs(live); err != nil {
		return err
	}
	return t.readClock()
}

func (t *txn) loadJobs(ids []fleet.JobID) error {
	if ids = slices.DeleteFunc(slices.Clone(ids), func(id fleet.JobID) bool { return t.rawJobs[id] != nil }); len(ids) == 0 {
		return nil
	}
	return fetch(t, t.rawJobs, `SELECT id, record FROM jobs WHERE id = ANY($1)`, ids)
}

func (t *txn) dossier(actor fleet.Actor, id fleet.DeviceID) (*fleet.Dossier, error) {
	d := &fleet.Dossier{Now: t.now, Actor: actor}
	if t.rawDevices[id] == nil {
		return d, nil
	} else if err := record.Device.Decode(t.rawDevices[id], &d.Device); err != nil {
		return nil, fmt.Errorf("device %s: %w", id, err)
	}
	live := d.Device.LiveJobs()
	if err := t.loadJobs(live); err != nil { // an earlier change may have brought one back
		return nil, err
	}
	for _, id := range live {
		j := new(fleet.Job)
		if err := record.Job.Decode(t.rawJobs[id], j); err != nil {
			return nil, fmt.Errorf("job %s: %w", id, err)
		}
		d.Jobs = append(d.Jobs, j)
	}
	return d, nil
}

func (t *txn) updateExisting(c change) error {
	if t.rawDevices[c.id] == nil {
		return store.NoDevice(c.id)
	}
	return t.update(c)
}

// update leaves the transaction as it was if the change fails.
func (t *txn) update(c change) error {
	d, err := t.dossier(c.actor, c.id)
	if err != nil {
		return err
	}
	was, removed, places := keysOf(&d.Device), d.Tallies(nil), map[fleet.JobID]jobRow{}
	for _, j := range d.Jobs {
		places[j.ID] = rowOf(d, j)
	}
	if err := c.apply(d); err != nil || !d.Exists() {
		return err
	} else if err := t.takeUID(c.id, was, keysOf(&d.Device)); err != nil {
		return err
	}

	if raw := record.Device.Encode(&d.Device); !bytes.Equal(raw, t.rawDevices[c.id]) {
		if _, again := t.was[c.id]; !again {
			t.was[c.id] = was
		}
		t.rawDevices[c.id], t.devices[c.id] = raw, d.Device
	}
	for _, j := range d.Jobs {
		row, raw, place := rowOf(d, j), record.Job.Encode(j), places[j.ID]
		if !bytes.Equal(raw, t.rawJobs[j.ID]) || !row.dueAt.Equal(place.dueAt) || !bytes.Equal(row.lane, place.lane) {
			t.rawJobs[j.ID], t.jobs[j.ID] = raw, row
		}
	}
	for _, tally := range removed {
		t.counts[tally]--
	}
	for _, tally := range d.Tallies(nil) {
		t.counts[tally]++
	}
	for _, issued := range d.Certificates {
		t.certificates[issued.ID] = issued
	}
	t.amendments, t.events, t.records = append(t.amendments, d.Amendments...), append(t.events, d.Events...), append(t.records, d.Records...)
	return nil
}
