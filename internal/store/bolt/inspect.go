package bolt

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// guarded turns a panic into an error. bbolt trusts its pages, so a damaged one
// makes it panic, or read beyond the end of the file.
func guarded(run func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = store.Damaged(fmt.Errorf("%v", cause))
		}
	}()
	return run()
}

// Inspect implements [store.Upkeep].
func (s *Store) Inspect(ctx context.Context) error {
	_, err := view(ctx, s, func(tx *bbolt.Tx) (none struct{}, err error) {
		if err = walkPages(tx); err == nil {
			err = (&inspection{txn: txn{tx: tx}}).run(ctx)
		}
		if err == nil {
			for fault := range tx.Check() {
				err = cmp.Or(err, fault)
			}
		}
		if err != nil && !errors.Is(err, ctx.Err()) {
			err = store.Damaged(err)
		}
		return none, err
	})
	return err
}

// An inspection looks up every index row that the records call for, and counts
// them, so that it also finds a row too many.
type inspection struct {
	txn
	wanted [bucketCount]int
}

func (in *inspection) expect(rows ...row) error {
	for _, r := range rows {
		in.wanted[r.bucket]++
		if key, value := in.bucket(r.bucket).Cursor().Seek([]byte(r.key)); string(key) != r.key || !bytes.Equal(value, r.value) {
			return fmt.Errorf("the index %s lacks %q", layout[r.bucket].name, r.key)
		}
	}
	return nil
}

func eachValue(ctx context.Context, b *bbolt.Bucket, check func([]byte) error) error {
	for key, raw := range withPrefix(b, nil) {
		if err := cmp.Or(ctx.Err(), check(raw)); err != nil {
			return fmt.Errorf("at %q: %w", key, err)
		}
	}
	return nil
}

func each[T any](ctx context.Context, b *bbolt.Bucket, form record.Form[T], check func(*T) error) error {
	return eachValue(ctx, b, func(raw []byte) error {
		var item T
		if err := form.Decode(raw, &item); err != nil {
			return err
		}
		return check(&item)
	})
}

func sealed(raw []byte) error {
	_, err := record.Unseal(raw)
	return err
}

func (in *inspection) run(ctx context.Context) error {
	err := cmp.Or(
		each(ctx, in.bucket(devices), record.Device, func(device *fleet.Device) error {
			d, err := in.load(fleet.System, device.ID)
			if err != nil {
				return err
			}
			defer func() { in.wanted[jobsByDevice] -= len(d.Jobs) }() // they are met again among all jobs
			return in.expect(indexRows(nil, d)...)
		}),
		each(ctx, in.bucket(jobs), record.Job, func(j *fleet.Job) error { return in.expect(row{jobsByDevice, under(j.Device, j.ID), present}) }),
		each(ctx, in.bucket(certificates), record.Certificate, func(c *fleet.Certificate) error { return in.expect(certificateRows(c)...) }),
	)
	for _, b := range []bucket{events, shelves, shards, crls} {
		err = cmp.Or(err, eachValue(ctx, in.bucket(b), sealed))
	}
	for b := range bucketCount {
		found := 0
		for range withPrefix(in.bucket(b), nil) {
			found++
		}
		if layout[b].index && found != in.wanted[b] {
			err = cmp.Or(err, fmt.Errorf("the index %s has %d rows, and the records call for %d", layout[b].name, found, in.wanted[b]))
		}
	}
	return err
}
