package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Append implements [store.Log].
func (s *Store) Append(ctx context.Context, records ...fleet.Record) error {
	return s.write(ctx, func(t *txn) error {
		t.records = records
		return nil
	})
}

// Records implements [store.Log].
func (s *Store) Records(ctx context.Context, from int64, n int) ([][]byte, error) {
	return column[[]byte](ctx, s.pool, `SELECT record FROM audit_records WHERE number >= $1 AND $1 >= (SELECT oldest FROM audit_tree) ORDER BY number LIMIT $2`, from, n)
}

// Checkpoint implements [store.Log].
func (s *Store) Checkpoint(ctx context.Context) (size int64, signed []byte, err error) {
	_, err = rows(ctx, s.pool, func(row pgx.CollectableRow) (struct{}, error) { return struct{}{}, row.Scan(&size, &signed) }, `SELECT sealed, checkpoint FROM audit_tree`)
	return size, signed, err
}

func bytesOf(hashes []tlog.Hash) [][]byte {
	all := make([][]byte, len(hashes))
	for i := range hashes {
		all[i] = hashes[i][:]
	}
	return all
}

// Seal implements [store.Log].
func (s *Store) Seal(ctx context.Context, seal store.Seal) error {
	return exec(ctx, s.pool, `
		WITH won AS (UPDATE audit_tree SET sealed = $2, checkpoint = $3 WHERE sealed = $1 RETURNING 1)
		INSERT INTO audit_hashes SELECT $4 + n - 1, hash FROM won, unnest($5::bytea[]) WITH ORDINALITY AS h(hash, n)`,
		seal.From, seal.To, seal.Checkpoint, tlog.StoredHashCount(seal.From), bytesOf(seal.Hashes))
}

// Hashes implements [store.Log].
func (s *Store) Hashes(ctx context.Context, indexes []int64) ([]tlog.Hash, error) {
	hashes, err := rows(ctx, s.pool, func(row pgx.CollectableRow) (hash tlog.Hash, _ error) {
		copy(hash[:], row.RawValues()[0])
		return hash, nil
	}, `SELECT hash FROM unnest($1::bigint[]) WITH ORDINALITY AS wanted(index, n) JOIN audit_hashes USING (index) ORDER BY n`, indexes)
	if err == nil && len(hashes) != len(indexes) {
		return nil, fmt.Errorf("%d hashes of the audit tree are not in the store", len(indexes)-len(hashes))
	}
	return hashes, err
}
