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

// each checks the records of a bucket, and that each lies at the key that check returns.
func each[T any](ctx context.Context, b *bbolt.Bucket, form record.Form[T], check func(*T) (key string, _ error)) error {
	for key, raw := range withPrefix(b, nil) {
		var item T
		if err := cmp.Or(ctx.Err(), form.Decode(raw, &item)); err != nil {
			return at(key, err)
		} else if own, err := check(&item); err != nil {
			return err
		} else if own != string(key) {
			return fmt.Errorf("the record of %q lies at %q", own, key)
		}
	}
	return nil
}

func (in *inspection) run(ctx context.Context) error {
	err := cmp.Or(
		each(ctx, in.bucket(devices), record.Device, func(device *fleet.Device) (string, error) {
			d, err := in.load(fleet.System, device.ID)
			if err != nil {
				return "", err
			}
			in.wanted[jobsByDevice] -= len(d.Jobs) // they are met again among all jobs
			return string(device.ID), in.expect(indexRows(nil, d)...)
		}),
		each(ctx, in.bucket(jobs), record.Job, func(j *fleet.Job) (string, error) {
			return string(j.ID), in.expect(row{jobsByDevice, under(j.Device, j.ID), present})
		}),
		each(ctx, in.bucket(certificates), record.Certificate, func(c *fleet.Certificate) (string, error) {
			return string(c.ID), in.expect(certificateRows(c)...)
		}),
		each(ctx, in.bucket(events), record.Event, func(e *fleet.Event) (string, error) { return under(e.Device, e.ID), nil }),
		each(ctx, in.bucket(shards), record.Shard, func(s *record.ShardState) (string, error) { return shardKey(s.Shard), nil }),
		each(ctx, in.bucket(crls), record.CRL, func(crl *store.CRL) (string, error) { return shardKey(crl.Shard), nil }),
	)
	for key, value := range withPrefix(in.bucket(shelves), nil) {
		_, errSeal := unseal(key, value)
		err = cmp.Or(err, at(key, errSeal))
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
