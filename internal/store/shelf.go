package store

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Shelves keep the small collections that hang on no device, such as keys and
// tokens, as JSON documents. Use them through a [Table].
//
// Both methods take the keys of the documents to load, and load all without any.
type Shelves interface {
	ReadShelf(ctx context.Context, name string, keys ...string) (map[string][]byte, error)
	// UpdateShelf locks the whole shelf. It stores the documents that change
	// added or altered, and deletes those that it removed.
	UpdateShelf(ctx context.Context, name string, change func(*Shelf[[]byte]) error, keys ...string) error
}

// A Shelf is the loaded part of a collection, in the course of one transaction.
type Shelf[T any] struct {
	Now       time.Time
	Documents map[string]T
	Records   []fleet.Record
}

// Record adds an audit record to the transaction.
func (s *Shelf[T]) Record(actor fleet.Actor, r fleet.Record) {
	s.Records = append(s.Records, actor.Did(s.Now, r))
}

// A Table is a shelf whose documents are of type T. The JSON form of T is thus
// part of the store's format.
type Table[T any] struct {
	shelves Shelves
	name    string
}

// NewTable returns the table on the shelf with this name.
func NewTable[T any](shelves Shelves, name string) Table[T] { return Table[T]{shelves, name} }

// Get returns one document, and whether it exists.
func (t Table[T]) Get(ctx context.Context, key string) (T, bool, error) {
	found, err := t.Read(ctx, key)
	document, ok := found[key]
	return document, ok, err
}

// Read returns the documents with these keys, or all.
func (t Table[T]) Read(ctx context.Context, keys ...string) (map[string]T, error) {
	raw, err := t.shelves.ReadShelf(ctx, t.name, keys...)
	if err != nil {
		return nil, err
	}
	return t.decode(raw)
}

// Update changes the documents with these keys, or all.
func (t Table[T]) Update(ctx context.Context, change func(*Shelf[T]) error, keys ...string) error {
	return t.shelves.UpdateShelf(ctx, t.name, func(raw *Shelf[[]byte]) error {
		documents, err := t.decode(raw.Documents)
		if err != nil {
			return err
		}
		shelf := Shelf[T]{Now: raw.Now, Documents: documents}
		if err := change(&shelf); err != nil {
			return err
		}
		clear(raw.Documents)
		for key, document := range shelf.Documents {
			if raw.Documents[key], err = json.Marshal(document); err != nil {
				return err
			}
		}
		raw.Records = shelf.Records
		return nil
	}, keys...)
}

func (t Table[T]) decode(raw map[string][]byte) (map[string]T, error) {
	documents := make(map[string]T, len(raw))
	for key, data := range raw {
		var document T
		if err := json.Unmarshal(data, &document); err != nil {
			return nil, fmt.Errorf("reading %s from the store: %w", t.name, err)
		}
		documents[key] = document
	}
	return documents, nil
}
