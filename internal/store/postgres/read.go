package postgres

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func get[T any, ID ~string](ctx context.Context, s *Store, table string, form record.Form[T], id ID, missing func(ID) error) (item T, _ error) {
	found, err := records(ctx, s.pool, form, `SELECT record FROM `+table+` WHERE id = $1`, text(id))
	if err != nil {
		return item, err
	} else if len(found) == 0 {
		return item, missing(id)
	}
	return found[0], nil
}

// Device implements [store.Reader].
func (s *Store) Device(ctx context.Context, id fleet.DeviceID) (fleet.Device, error) {
	return get(ctx, s, "devices", record.Device, id, store.NoDevice)
}

// Job implements [store.Reader].
func (s *Store) Job(ctx context.Context, id fleet.JobID) (fleet.Job, error) {
	return get(ctx, s, "jobs", record.Job, id, store.NoJob)
}

// Certificate implements [store.Reader].
func (s *Store) Certificate(ctx context.Context, id fleet.CertificateID) (fleet.Certificate, error) {
	return get(ctx, s, "certificates", record.Certificate, id, store.NoCertificate)
}

// DevicesByUID implements [store.Reader].
func (s *Store) DevicesByUID(ctx context.Context, uid oslp.UID) ([]fleet.Device, error) {
	return records(ctx, s.pool, record.Device, `SELECT record FROM device_uids JOIN devices ON id = device WHERE uid = $1 ORDER BY device`, uid[:])
}

// DevicesAt implements [store.Reader].
func (s *Store) DevicesAt(ctx context.Context, host string, n int) ([]fleet.Device, error) {
	return records(ctx, s.pool, record.Device, `SELECT record FROM devices WHERE host = $1 AND host <> '' ORDER BY id LIMIT $2`, text(host), n)
}

// last sorts after every id.
const last = "\U0010FFFF"

// A listing narrows by what is indexed, and leaves the rest to the filter's own
// rule, so that there is no second copy of it in SQL.
type listing[T any] struct {
	form record.Form[T]
	// sql gives each row's id, its record, and its device's record or NULL. It takes
	// the cursor, the limit and then args.
	sql   string
	args  []any
	start store.Cursor
	match func(*T) bool
	of    fleet.DeviceFilter
}

func (l listing[T]) page(ctx context.Context, s *Store, page store.Page) (list store.List[T], _ error) {
	type row struct {
		ID             string
		Record, Device []byte
	}
	after, taken := text(cmp.Or(page.After, l.start)), ""
	for n := page.Limit + 1; ; n = max(n, 1000) {
		found, err := rows(ctx, s.pool, pgx.RowToStructByPos[row], l.sql, append([]any{after, n}, l.args...)...)
		if err != nil {
			return list, err
		}
		for _, r := range found {
			var item T
			var device fleet.Device
			if after = r.ID; r.Device != nil {
				err = record.Device.Decode(r.Device, &device)
			}
			if err := cmp.Or(err, l.form.Decode(r.Record, &item)); err != nil {
				return list, err
			} else if !l.match(&item) || r.Device != nil && !l.of.Match(&device) {
				continue
			} else if len(list.Items) == page.Limit {
				list.Next = store.Cursor(taken)
				return list, nil
			}
			list.Items, taken = append(list.Items, item), r.ID
		}
		if len(found) < n {
			return list, nil
		}
	}
}

// Devices implements [store.Reader].
func (s *Store) Devices(ctx context.Context, f fleet.DeviceFilter, page store.Page) (store.List[fleet.Device], error) {
	l := listing[fleet.Device]{form: record.Device, match: f.Match, args: []any{text(f.Prefix), text(f.Prefix) + last}}
	l.sql = `SELECT id, record, NULL::bytea FROM devices WHERE id > $1 AND id BETWEEN $3 AND $4 ORDER BY id LIMIT $2`
	if exception := f.Exception(); exception != "" {
		l.args = append(l.args, text(exception))
		l.sql = `SELECT id, record, NULL::bytea FROM device_exceptions JOIN devices ON id = device
			WHERE exception = $5 AND device > $1 AND device BETWEEN $3 AND $4 ORDER BY device LIMIT $2`
	}
	return l.page(ctx, s, page)
}

// history lists a table newest first, by the first of the columns that has a value.
func history[T any](table string, form record.Form[T], match func(*T) bool, of fleet.DeviceFilter, by ...[2]string) listing[T] {
	l, device, narrow := listing[T]{form: form, match: match, of: of, start: last}, "NULL::bytea", ""
	if of != (fleet.DeviceFilter{}) {
		device = "(SELECT d.record FROM devices d WHERE d.id = device)"
	}
	if i := slices.IndexFunc(by, func(pair [2]string) bool { return pair[1] != "" }); i >= 0 {
		narrow, l.args = " AND "+by[i][0]+" = $3", []any{by[i][1]}
	}
	l.sql = fmt.Sprintf(`SELECT id, record, %s FROM %s WHERE id < $1%s ORDER BY id DESC LIMIT $2`, device, table, narrow)
	return l
}

// Jobs implements [store.Reader].
func (s *Store) Jobs(ctx context.Context, f fleet.JobFilter, page store.Page) (store.List[fleet.Job], error) {
	return history("jobs", record.Job, f.Match, f.Of, [2]string{"device", text(f.Device)}).page(ctx, s, page)
}

// Certificates implements [store.Reader].
func (s *Store) Certificates(ctx context.Context, f fleet.CertificateFilter, page store.Page) (store.List[fleet.Certificate], error) {
	return history("certificates", record.Certificate, f.Match, f.Of, [2]string{"device", text(f.Device)}, [2]string{"serial", text(f.Serial)}).page(ctx, s, page)
}

// Events implements [store.Reader].
func (s *Store) Events(ctx context.Context, device fleet.DeviceID, page store.Page) (store.List[fleet.Event], error) {
	return history("events", record.Event, func(e *fleet.Event) bool { return e.Device == device }, fleet.DeviceFilter{}, [2]string{"device", text(device)}).page(ctx, s, page)
}

// Counts implements [store.Reader].
func (s *Store) Counts(ctx context.Context, organisation fleet.Organisation) (fleet.Counts, error) {
	counts := fleet.Counts{}
	_, err := rows(ctx, s.pool, func(row pgx.CollectableRow) (n int, err error) {
		var counter fleet.Counter
		if err = row.Scan(&counter.Group, &counter.Name, &n); err == nil {
			counts[counter] += n
		}
		return n, err
	}, `SELECT grp, name, value FROM counters WHERE value <> 0 AND $1 IN ('', organisation)`, text(organisation))
	return counts, err
}
