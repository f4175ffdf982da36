package bolt

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"go.etcd.io/bbolt"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Hashes are stored in runs, four of which fill a page. One to a row would nearly
// double their size.
const hashesPerRun = 31

const checkpointKey = "checkpoint"

func checkpointIn(meta *bbolt.Bucket) (size int64, signed []byte) {
	if value := meta.Get([]byte(checkpointKey)); value != nil {
		return numberOf(value), bytes.Clone(value[numberSize:])
	}
	return 0, nil
}

// Checkpoint implements [store.Log].
func (s *Store) Checkpoint(ctx context.Context) (size int64, signed []byte, err error) {
	signed, err = view(ctx, s, func(tx *bbolt.Tx) (signed []byte, _ error) {
		size, signed = checkpointIn(meta.in(tx))
		return signed, nil
	})
	return size, signed, err
}

// Seal implements [store.Log].
func (s *Store) Seal(ctx context.Context, seal store.Seal) error {
	return s.write(ctx, func(t *txn) error {
		if size, _ := checkpointIn(t.bucket(meta)); size != seal.From {
			return nil
		}
		run := tlog.StoredHashCount(seal.From) / hashesPerRun
		data := bytes.Clone(t.bucket(treeHashes).Get([]byte(numberKey(run))))
		for _, hash := range seal.Hashes {
			data = append(data, hash[:]...)
		}
		for value := range slices.Chunk(data, hashesPerRun*tlog.HashSize) {
			t.put(treeHashes, numberKey(run), value)
			run++
		}
		t.put(meta, checkpointKey, append([]byte(numberKey(seal.To)), seal.Checkpoint...))
		return nil
	})
}

// Hashes implements [store.Log].
func (s *Store) Hashes(ctx context.Context, indexes []int64) ([]tlog.Hash, error) {
	return view(ctx, s, func(tx *bbolt.Tx) ([]tlog.Hash, error) {
		bucket, hashes := treeHashes.in(tx), make([]tlog.Hash, len(indexes))
		for i, index := range indexes {
			run, at := bucket.Get([]byte(numberKey(index/hashesPerRun))), int(index%hashesPerRun)*tlog.HashSize
			if at < 0 || at+tlog.HashSize > len(run) {
				return nil, fmt.Errorf("hash %d of the audit tree is not in the store", index)
			}
			hashes[i] = tlog.Hash(run[at:])
		}
		return hashes, nil
	})
}
