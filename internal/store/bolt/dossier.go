package bolt

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// Values in devicesByUID.
var owner, claimant = []byte{1}, []byte{0}

// Update implements [store.Writer].
func (s *Store) Update(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier) error) error {
	return s.writer.Do(ctx, func(t *txn) error { return t.updateExisting(actor, id, change) })
}

func (t *txn) updateExisting(actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier) error) error {
	return t.update(actor, id, func(d *fleet.Dossier) error {
		if !d.Exists() {
			return store.NoDevice(id)
		}
		return change(d)
	})
}

// UpdateCertificates implements [store.Writer].
func (s *Store) UpdateCertificates(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier, []fleet.Certificate) error) error {
	return s.write(ctx, func(t *txn) error {
		all, err := decodeAll(through(of(t.bucket(certificatesByDevice), id), t.bucket(certificates)), math.MaxInt, record.Certificate)
		if err != nil {
			return err
		}
		return t.updateExisting(actor, id, func(d *fleet.Dossier) error { return change(d, all) })
	})
}

// UpdateAll implements [store.Writer].
func (s *Store) UpdateAll(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, change func(int, *fleet.Dossier) error) error {
	return s.write(ctx, func(t *txn) error {
		for i, id := range ids {
			if err := t.update(actor, id, func(d *fleet.Dossier) error { return change(i, d) }); err != nil {
				return err
			}
		}
		return nil
	})
}

// Rehearse implements [store.Writer].
func (s *Store) Rehearse(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, change func(int, *fleet.Dossier) error) error {
	_, err := view(ctx, s, func(tx *bbolt.Tx) (none struct{}, _ error) {
		t := &txn{tx: tx, now: s.Now()}
		for i, id := range ids {
			d, err := t.load(actor, id)
			if err != nil {
				return none, err
			}
			if err := change(i, d); err != nil {
				return none, err
			}
		}
		return none, nil
	})
	return err
}

// update works out the rows of a dossier before and after a change, and writes
// the difference. No index can be forgotten, and an idle change writes nothing.
func (t *txn) update(actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier) error) error {
	d, err := t.load(actor, id)
	if err != nil {
		return err
	}
	t.before = indexRows(t.before, d)
	t.removed = d.Tallies(t.removed)
	if err := change(d); err != nil {
		return err
	}
	if !d.Exists() {
		return nil
	}
	t.added = d.Tallies(t.added)
	t.records = append(t.records, d.Records...)

	t.after = append(t.after[:0], row{devices, string(id), encode(t, record.Device, &d.Device)})
	for _, j := range d.Jobs {
		t.after = append(t.after, row{jobs, string(j.ID), encode(t, record.Job, j)})
	}
	t.after = indexRows(t.after, d)
	if err := t.replace(t.before, t.after); err != nil {
		return err
	}
	for _, e := range d.Events {
		t.put(events, under(id, e.ID), record.Event.Encode(&e))
	}
	return t.saveCertificates(d)
}

// load returns a dossier, and leaves the rows that it came from in t.before.
func (t *txn) load(actor fleet.Actor, id fleet.DeviceID) (*fleet.Dossier, error) {
	d, raw := &fleet.Dossier{Now: t.now, Actor: actor}, t.get(devices, string(id))
	if t.before = t.before[:0]; raw == nil {
		return d, nil
	}
	if err := record.Device.Decode(raw, &d.Device); err != nil {
		return nil, fmt.Errorf("device %s: %w", id, err)
	}
	t.before = append(t.before, row{devices, string(id), raw})
	for _, jobID := range d.Device.LiveJobs() {
		j, raw := new(fleet.Job), t.get(jobs, string(jobID))
		if err := record.Job.Decode(raw, j); err != nil {
			return nil, fmt.Errorf("job %s: %w", jobID, err)
		}
		d.Jobs, t.before = append(d.Jobs, j), append(t.before, row{jobs, string(jobID), raw})
	}
	return d, nil
}

// indexRows appends the index rows that follow from a dossier.
func indexRows(rows []row, d *fleet.Dossier) []row {
	if !d.Exists() {
		return rows
	}
	id := d.Device.ID
	if at := d.Device.ReviewAt(); !at.IsZero() {
		rows = append(rows, row{dueReviews, timeKey(at) + string(id), present})
	}
	if host := d.Device.Host(); host != "" {
		rows = append(rows, row{devicesByHost, under(host, id), present})
	}
	for _, exception := range d.Device.Exceptions() {
		rows = append(rows, row{devicesByException, under(exception, id), present})
	}
	for _, uid := range d.Device.Session.UIDs() {
		value := claimant
		if d.Device.Session.Owns(uid) {
			value = owner
		}
		rows = append(rows, row{devicesByUID, string(uid[:]) + string(id), value})
	}
	for _, j := range d.Jobs {
		rows = append(rows, row{jobsByDevice, under(id, j.ID), present})
		if at := d.DueAt(j); !at.IsZero() {
			rows = append(rows, row{dueJobs, dueKey(d.Lane(j), at, j.ID), []byte(id)})
		}
	}
	return rows
}

func (t *txn) replace(before, after []row) error {
	find := func(rows []row, r row) int {
		return slices.IndexFunc(rows, func(x row) bool { return x.bucket == r.bucket && x.key == r.key })
	}
	for _, r := range before {
		if find(after, r) < 0 {
			t.put(r.bucket, r.key, nil)
		}
	}
	for _, r := range after {
		if i := find(before, r); i >= 0 && bytes.Equal(before[i].value, r.value) {
			continue
		}
		if r.bucket == devicesByUID && bytes.Equal(r.value, owner) {
			if err := t.takeUID(oslp.UID([]byte(r.key))); err != nil {
				return err
			}
		}
		t.changes = append(t.changes, r)
	}
	return nil
}

func (t *txn) takeUID(uid oslp.UID) error {
	for _, value := range withPrefix(t.bucket(devicesByUID), uid[:]) {
		if bytes.Equal(value, owner) {
			return store.UIDTaken(uid)
		}
	}
	if t.uids[uid] {
		return store.UIDTaken(uid)
	}
	if t.uids == nil {
		t.uids = map[oslp.UID]bool{}
	}
	t.uids[uid] = true
	return nil
}

// certificateRows returns the index rows that follow from a certificate.
func certificateRows(c *fleet.Certificate) []row {
	rows := []row{{certificatesByDevice, under(c.Device, c.ID), present}, {certificatesBySerial, under(c.Serial, c.ID), present}}
	if c.Revoked() && c.Issuer != "" {
		rows = append(rows, revokedRow(c))
	}
	return rows
}

func (t *txn) saveCertificates(d *fleet.Dossier) error {
	for _, c := range d.Certificates {
		t.changes = append(t.changes, certificateRows(&c)...)
	}
	touched := slices.Grow(d.Certificates, len(d.Amendments))
	for _, a := range d.Amendments {
		i := slices.IndexFunc(touched, func(c fleet.Certificate) bool { return c.ID == a.Certificate })
		if i < 0 {
			i, touched = len(touched), append(touched, fleet.Certificate{})
			if err := record.Certificate.Decode(t.get(certificates, string(a.Certificate)), &touched[i]); err != nil {
				return fmt.Errorf("certificate %s: %w", a.Certificate, err)
			}
		}
		was := touched[i].Revocation
		if a.Apply(&touched[i]); touched[i].Revocation != was && touched[i].Issuer != "" {
			if err := t.noteRevocation(&touched[i]); err != nil {
				return err
			}
		}
	}
	for i, c := range touched {
		t.put(certificates, string(c.ID), encode(t, record.Certificate, &touched[i]))
	}
	return nil
}
