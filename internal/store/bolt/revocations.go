package bolt

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

func shardKey(s fleet.Shard) string { return under(s.Issuer, fmt.Sprintf("%04d", s.Number)) }

func stateOf(b *bbolt.Bucket, shard fleet.Shard) (state record.ShardState, err error) {
	if raw := b.Get([]byte(shardKey(shard))); raw != nil {
		err = record.Shard.Decode(raw, &state)
	}
	state.Shard = shard
	return state, err
}

func revokedRow(c *fleet.Certificate) row {
	return row{revoked, under(shardKey(c.Shard()), c.ID), record.Revoked.Encode(&store.Revoked{Serial: c.Serial, NotAfter: c.NotAfter, Revocation: c.Revocation})}
}

// noteRevocation lists a certificate in its shard.
func (t *txn) noteRevocation(c *fleet.Certificate) error {
	state, err := stateOf(t.bucket(shards), c.Shard())
	state.Version++
	t.put(shards, shardKey(state.Shard), record.Shard.Encode(&state))
	t.changes = append(t.changes, revokedRow(c))
	return err
}

// Revoked implements [store.Revocations].
func (s *Store) Revoked(ctx context.Context, shard fleet.Shard) (entries []store.Revoked, version int64, err error) {
	version, err = view(ctx, s, func(tx *bbolt.Tx) (int64, error) {
		for _, raw := range withPrefix(revoked.in(tx), []byte(under(shardKey(shard), ""))) {
			entries = append(entries, store.Revoked{})
			if err := record.Revoked.Decode(raw, &entries[len(entries)-1]); err != nil {
				return 0, err
			}
		}
		state, err := stateOf(shards.in(tx), shard)
		return state.Version, err
	})
	return entries, version, err
}

func crlIn(b *bbolt.Bucket, shard fleet.Shard) (crl store.CRL, err error) {
	if raw := b.Get([]byte(shardKey(shard))); raw != nil {
		err = record.CRL.Decode(raw, &crl)
	}
	return crl, err
}

// CRL implements [store.Revocations].
func (s *Store) CRL(ctx context.Context, shard fleet.Shard) (store.CRL, error) {
	return view(ctx, s, func(tx *bbolt.Tx) (store.CRL, error) { return crlIn(crls.in(tx), shard) })
}

// PutCRL implements [store.Revocations].
func (s *Store) PutCRL(ctx context.Context, crl store.CRL) error {
	return s.write(ctx, func(t *txn) error {
		last, errLast := crlIn(t.bucket(crls), crl.Shard)
		state, errState := stateOf(t.bucket(shards), crl.Shard)
		if err := cmp.Or(errLast, errState); err != nil || last.Number >= crl.Number || last.Version > crl.Version {
			return err
		}
		state.Built, state.RefreshAt = crl.Version, crl.RefreshAt
		t.put(shards, shardKey(crl.Shard), record.Shard.Encode(&state))
		t.put(crls, shardKey(crl.Shard), record.CRL.Encode(&crl))
		return nil
	})
}

// StaleCRLs implements [store.Revocations].
func (s *Store) StaleCRLs(ctx context.Context) ([]fleet.Shard, error) {
	now := s.Now()
	return view(ctx, s, func(tx *bbolt.Tx) (stale []fleet.Shard, _ error) {
		for _, raw := range withPrefix(shards.in(tx), nil) {
			var state record.ShardState
			if err := record.Shard.Decode(raw, &state); err != nil {
				return nil, err
			}
			if state.Version != state.Built || !now.Before(state.RefreshAt) {
				stale = append(stale, state.Shard)
			}
		}
		return stale, nil
	})
}

// VoidCRLs has every CRL signed again before it is next served. After a restore,
// relying parties may hold later ones than the store does.
func (s *Store) VoidCRLs(ctx context.Context) error {
	return s.write(ctx, func(t *txn) error {
		all, err := decodeAll(withPrefix(t.bucket(crls), nil), math.MaxInt, record.CRL)
		for _, crl := range all {
			state, errState := stateOf(t.bucket(shards), crl.Shard)
			crl.RefreshAt, state.RefreshAt, err = time.Time{}, time.Time{}, cmp.Or(err, errState)
			t.put(crls, shardKey(crl.Shard), record.CRL.Encode(&crl))
			t.put(shards, shardKey(crl.Shard), record.Shard.Encode(&state))
		}
		return err
	})
}
