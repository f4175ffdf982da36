package postgres

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// Revoked reads the version first, so that at worst a CRL is signed once too often.
func (s *Store) Revoked(ctx context.Context, shard fleet.Shard) (entries []store.Revoked, version int64, _ error) {
	version, errVersion := value[int64](ctx, s.pool, `SELECT version FROM crls WHERE issuer = $1 AND shard = $2`, text(shard.Issuer), shard.Number)
	revoked, err := records(ctx, s.pool, record.Certificate,
		`SELECT record FROM certificates WHERE issuer = $1 AND shard = $2 AND revoked_at IS NOT NULL ORDER BY id`, text(shard.Issuer), shard.Number)
	for _, c := range revoked {
		entries = append(entries, store.Revoked{Serial: c.Serial, NotAfter: c.NotAfter, Revocation: c.Revocation})
	}
	return entries, version, cmp.Or(errVersion, err)
}

// CRL implements [store.Revocations].
func (s *Store) CRL(ctx context.Context, shard fleet.Shard) (store.CRL, error) {
	found, err := records(ctx, s.pool, record.CRL, `SELECT record FROM crls WHERE issuer = $1 AND shard = $2 AND record IS NOT NULL`, text(shard.Issuer), shard.Number)
	return append(found, store.CRL{})[0], err
}

// PutCRL implements [store.Revocations].
func (s *Store) PutCRL(ctx context.Context, crl store.CRL) error { return putCRL(ctx, s.pool, crl) }

func putCRL(ctx context.Context, q querier, crl store.CRL) error {
	return exec(ctx, q, `
		INSERT INTO crls VALUES ($1, $2, $3, $3, $4, $5, $6) ON CONFLICT (issuer, shard)
		DO UPDATE SET built = $3, number = $4, refresh_at = $5, record = $6 WHERE crls.number < $4 AND crls.built <= $3`,
		text(crl.Issuer), crl.Shard.Number, crl.Version, crl.Number, crl.RefreshAt, record.CRL.Encode(&crl))
}

// StaleCRLs implements [store.Revocations].
func (s *Store) StaleCRLs(ctx context.Context) ([]fleet.Shard, error) {
	return rows(ctx, s.pool, pgx.RowToStructByPos[fleet.Shard], `SELECT issuer, shard FROM crls WHERE version <> built OR refresh_at <= $1 ORDER BY issuer, shard`, s.Now())
}
