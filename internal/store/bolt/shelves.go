package bolt

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// ReadShelf implements [store.Shelves].
func (s *Store) ReadShelf(ctx context.Context, name string, keys ...string) (map[string][]byte, error) {
	return view(ctx, s, func(tx *bbolt.Tx) (map[string][]byte, error) { return readShelf(shelves.in(tx), name, keys) })
}

// UpdateShelf implements [store.Shelves].
func (s *Store) UpdateShelf(ctx context.Context, name string, change func(*store.Shelf[[]byte]) error, keys ...string) error {
	return s.write(ctx, func(t *txn) error {
		before, err := readShelf(t.bucket(shelves), name, keys)
		if err != nil {
			return err
		}
		shelf := store.Shelf[[]byte]{Now: t.now, Documents: maps.Clone(before)}
		if err := change(&shelf); err != nil {
			return err
		}
		for key := range before {
			if _, kept := shelf.Documents[key]; !kept {
				t.put(shelves, under(name, key), nil)
			}
		}
		for key, document := range shelf.Documents {
			if !bytes.Equal(before[key], document) {
				t.put(shelves, under(name, key), seal(under(name, key), document))
			}
		}
		t.records = append(t.records, shelf.Records...)
		return nil
	})
}

func readShelf(b *bbolt.Bucket, name string, keys []string) (_ map[string][]byte, err error) {
	documents, prefix := map[string][]byte{}, under(name, "")
	take := func(key, value []byte) {
		document, errSeal := unseal(key, value)
		documents[string(key[len(prefix):])], err = document, cmp.Or(err, at(name, errSeal))
	}
	for _, key := range keys {
		if value := b.Get([]byte(prefix + key)); value != nil {
			take([]byte(prefix+key), value)
		}
	}
	if len(keys) == 0 {
		for key, value := range withPrefix(b, []byte(prefix)) {
			take(key, value)
		}
	}
	return documents, err
}

// seal adds a checksum to a document. It covers the key too, which a document,
// unlike a record, does not repeat.
func seal(key string, document []byte) []byte {
	return record.Seal(append([]byte(key), document...), 0)[len(key):]
}

// unseal returns a copy of the document.
func unseal(key, value []byte) ([]byte, error) {
	both, err := record.Unseal(slices.Concat(key, value))
	return both[min(len(key), len(both)):], err
}
