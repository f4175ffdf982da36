package bolt

import (
	"bytes"
	"context"
	"fmt"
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
				t.put(shelves, under(name, key), record.Seal(slices.Clip(document), 0))
			}
		}
		t.records = append(t.records, shelf.Records...)
		return nil
	})
}

func readShelf(b *bbolt.Bucket, name string, keys []string) (map[string][]byte, error) {
	documents := map[string][]byte{}
	for _, key := range keys {
		if document := b.Get([]byte(under(name, key))); document != nil {
			documents[key] = bytes.Clone(document)
		}
	}
	if len(keys) == 0 {
		prefix := []byte(under(name, ""))
		for key, document := range withPrefix(b, prefix) {
			documents[string(key[len(prefix):])] = bytes.Clone(document)
		}
	}
	for key, sealed := range documents {
		document, err := record.Unseal(sealed)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		documents[key] = document
	}
	return documents, nil
}
