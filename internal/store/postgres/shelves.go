package postgres

import (
	"bytes"
	"cmp"
	"context"
	"maps"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/store"
)

func readShelf(ctx context.Context, q querier, name string, keys []string) (map[string][]byte, error) {
	documents, sql, args := map[string][]byte{}, `SELECT key, document FROM shelves WHERE shelf = $1`, []any{name}
	if len(keys) > 0 {
		sql, args = sql+` AND key = ANY($2)`, append(args, texts(keys))
	}
	_, err := rows(ctx, q, func(row pgx.CollectableRow) (struct{}, error) {
		documents[string(row.RawValues()[0])] = bytes.Clone(row.RawValues()[1])
		return struct{}{}, nil
	}, sql, args...)
	return documents, err
}

// ReadShelf implements [store.Shelves].
func (s *Store) ReadShelf(ctx context.Context, name string, keys ...string) (map[string][]byte, error) {
	return readShelf(ctx, s.pool, name, keys)
}

// UpdateShelf implements [store.Shelves].
func (s *Store) UpdateShelf(ctx context.Context, name string, change func(*store.Shelf[[]byte]) error, keys ...string) error {
	return s.write(ctx, func(t *txn) error {
		if err := lock(t.ctx, t.Tx, "shelf "+name); err != nil {
			return err
		}
		before, err := readShelf(t.ctx, t, name, keys)
		if err := cmp.Or(err, t.readClock()); err != nil {
			return err
		}
		shelf := store.Shelf[[]byte]{Now: t.now, Documents: maps.Clone(before)}
		if err := change(&shelf); err != nil {
			return err
		}
		t.putShelf(name, before, shelf.Documents)
		t.records = shelf.Records
		return nil
	})
}

func (t *txn) putShelf(name string, before, after map[string][]byte) {
	for key := range before {
		if _, kept := after[key]; !kept {
			t.statements.Queue(`DELETE FROM shelves WHERE shelf = $1 AND key = $2`, name, key)
		}
	}
	for key, document := range after {
		if !bytes.Equal(before[key], document) {
			t.statements.Queue(`INSERT INTO shelves VALUES ($1, $2, $3) ON CONFLICT (shelf, key) DO UPDATE SET document = excluded.document`, name, key, string(document))
		}
	}
}
