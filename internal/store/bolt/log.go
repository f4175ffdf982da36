package bolt

import (
	"bytes"
	"context"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Append implements [store.Log].
func (s *Store) Append(ctx context.Context, records ...fleet.Record) error {
	return s.write(ctx, func(t *txn) error {
		t.records = append(t.records, records...)
		return nil
	})
}

// Records implements [store.Log].
func (s *Store) Records(ctx context.Context, from int64, n int) ([][]byte, error) {
	return view(ctx, s, func(tx *bbolt.Tx) ([][]byte, error) {
		var lines [][]byte
		for key, line := range ascending(records.in(tx), nil, []byte(numberKey(from))) {
			if len(lines) == n || numberOf(key) != from+int64(len(lines)) {
				break
			}
			lines = append(lines, bytes.Clone(line))
		}
		return lines, nil
	})
}
