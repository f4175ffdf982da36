package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Inspect builds the tree anew from the sealed records in a store, and compares it
// with the stored one and with the checkpoint. It returns the size of the log.
func Inspect(ctx context.Context, s store.Store, key PublicKey) (int64, error) {
	size, signed, errSize := s.Checkpoint(ctx)
	oldest, errOldest := s.Oldest(ctx)
	if err := cmp.Or(errSize, errOldest); err != nil || size == 0 {
		return 0, err
	}
	l := &Log{store: s}
	tree, err := l.frontier(ctx, oldest)
	if err != nil {
		return 0, err
	}
	for tree.size < size {
		from := tree.size
		records, err := s.Records(ctx, from, int(min(readBatch, size-from)))
		if err != nil || len(records) == 0 {
			return 0, cmp.Or(err, fmt.Errorf("audit record %d is missing", from))
		}
		var built []tlog.Hash
		for _, record := range records {
			built = tree.add(tlog.RecordHash(record), built)
		}
		indexes := make([]int64, len(built))
		for i := range indexes {
			indexes[i] = tlog.StoredHashCount(from) + int64(i)
		}
		if stored, err := s.Hashes(ctx, indexes); err != nil || !slices.Equal(stored, built) {
			return 0, cmp.Or(err, fmt.Errorf("one of the audit records from %d to %d does not match the tree", from, tree.size-1))
		}
	}
	if last, err := openCheckpoint(signed, key); err != nil {
		return 0, problem.Conflict.Errorf("the audit checkpoint: %w", err).WithHint("if audit.pub is another store's, serve writes it again")
	} else if last != tree.head() {
		return 0, errors.New("the audit tree does not match its checkpoint")
	}
	return size, nil
}
