package postgres

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A txn gathers changes in memory, and sends them with its commit, a statement for
// each table. So its cost in round trips does not grow with the writes that share it.
type txn struct {
	pgx.Tx
	ctx   context.Context
	store *Store
	now   time.Time

	// These hold the records that are loaded, as the changes so far have left them.
	rawDevices map[fleet.DeviceID][]byte
	rawJobs    map[fleet.JobID][]byte
	// owners are the UIDs that were looked up or given out.
	owners map[oslp.UID]fleet.DeviceID

	was          map[fleet.DeviceID]keys
	devices      map[fleet.DeviceID]fleet.Device
	jobs         map[fleet.JobID]jobRow
	certificates map[fleet.CertificateID]fleet.Certificate
	amendments   []fleet.Amendment
	events       []fleet.Event
	records      []fleet.Record
	counts       map[fleet.Tally]int
	// statements go before all of those.
	statements *pgx.Batch
}

func (t *txn) reset() {
	*t = txn{
		Tx: t.Tx, ctx: t.ctx, store: t.store, now: t.now, statements: new(pgx.Batch),
		rawDevices: map[fleet.DeviceID][]byte{}, rawJobs: map[fleet.JobID][]byte{}, owners: map[oslp.UID]fleet.DeviceID{},
		was: map[fleet.DeviceID]keys{}, devices: map[fleet.DeviceID]fleet.Device{}, jobs: map[fleet.JobID]jobRow{},
		certificates: map[fleet.CertificateID]fleet.Certificate{}, counts: map[fleet.Tally]int{},
	}
}

// write runs a transaction of its own. Once begun, it does not heed ctx.
func (s *Store) write(ctx context.Context, run func(*txn) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	return s.transact(ctx, run)
}

func (s *Store) transact(ctx context.Context, run func(*txn) error) error {
	tx, err := s.pool.Begin(ctx)
	if err != nil {
		return unavailable(err)
	}
	defer func() { _ = tx.Rollback(ctx) }()
	t := &txn{Tx: tx, ctx: ctx, store: s}
	t.reset()
	if err := store.Contain(func() error { return run(t) }); err != nil {
		return err
	} else if err := t.flush(); err != nil {
		return err
	} else if err := tx.Commit(ctx); err != nil {
		return unavailable(err)
	}
	for _, j := range t.jobs {
		if !j.dueAt.IsZero() && !j.dueAt.After(t.now) {
			s.jobsReady.Raise()
		}
	}
	for _, d := range t.devices {
		if at := d.ReviewAt(); !at.IsZero() && !at.After(t.now) {
			s.reviewsReady.Raise()
		}
	}
	return nil
}

// readClock comes after the locks, so that no later change has an earlier time.
func (t *txn) readClock() error {
	now, err := value[time.Time](t.ctx, t, `SELECT coalesce($1, clock_timestamp())`, t.store.testTime())
	t.now = inMicroseconds(now)
	return err
}

func (t *txn) flush() error {
	batch := t.statements
	revokedIn, err := t.amend()
	if err != nil {
		return err
	}
	devices.put(batch, slices.Collect(maps.Values(t.devices)))
	t.putKeys(batch)
	jobs.put(batch, slices.Collect(maps.Values(t.jobs)))
	certificates.put(batch, slices.Collect(maps.Values(t.certificates)))
	events.put(batch, t.events)

	var organisations, groups, names, lines []string
	var changes []int
	for tally, n := range t.counts {
		if n != 0 {
			organisations, groups, names = append(organisations, string(tally.Organisation)), append(groups, string(tally.Group)), append(names, text(tally.Name))
			changes = append(changes, n)
		}
	}
	for _, r := range t.records {
		line, err := json.Marshal(r)
		if err != nil {
			return err
		}
		lines = append(lines, string(line))
	}
	if len(lines)+len(changes)+len(revokedIn) > 0 {
		// The row is held until the commit, which is why the numbers have no gaps.
		batch.Queue(`WITH log AS (UPDATE audit_size SET size = size + cardinality($1::text[]) RETURNING size - cardinality($1::text[]) AS first)
			INSERT INTO audit_records SELECT first + n - 1, line FROM log, unnest($1::text[]) WITH ORDINALITY AS r(line, n)`, append([]string{}, lines...))
		batch.Queue(`INSERT INTO counters SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::bigint[])
			ON CONFLICT (organisation, grp, name) DO UPDATE SET value = counters.value + excluded.value`, organisations, groups, names, changes)
	}
	for _, shard := range revokedIn {
		batch.Queue(`INSERT INTO crls (issuer, shard, version) VALUES ($1, $2, 1) ON CONFLICT (issuer, shard) DO UPDATE SET version = crls.version + 1`, text(shard.Issuer), shard.Number)
	}
	if batch.Len() == 0 {
		return nil
	}
	return unavailable(t.SendBatch(t.ctx, batch).Close())
}

// amend applies the amendments, and returns the shards whose revocations have changed.
func (t *txn) amend() (revokedIn []fleet.Shard, _ error) {
	var missing []fleet.CertificateID
	for _, a := range t.amendments {
		if _, loaded := t.certificates[a.Certificate]; !loaded {
			missing = append(missing, a.Certificate)
		}
	}
	if missing != nil {
		found, err := records(t.ctx, t, record.Certificate, `SELECT record FROM certificates WHERE id = ANY($1)`, texts(missing))
		if err != nil {
			return nil, err
		}
		for _, c := range found {
			t.certificates[c.ID] = c
		}
	}
	for _, a := range t.amendments {
		c, found := t.certificates[a.Certificate]
		if !found {
			return nil, store.Damaged(store.NoCertificate(a.Certificate))
		}
		was := c.Revocation
		if a.Apply(&c); c.Revocation != was && c.Issuer != "" {
			revokedIn = append(revokedIn, c.Shard())
		}
		t.certificates[c.ID] = c
	}
	return revokedIn, nil
}
