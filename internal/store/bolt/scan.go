package bolt

import (
	"bytes"
	"cmp"
	"context"
	"iter"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

type rows = iter.Seq2[[]byte, []byte]

// withPrefix yields the rows whose keys start with prefix, in order.
func withPrefix(b *bbolt.Bucket, prefix []byte) rows { return ascending(b, prefix, prefix) }

func ascending(b *bbolt.Bucket, prefix, from []byte) rows {
	return func(yield func(key, value []byte) bool) {
		cursor := b.Cursor()
		key, value := cursor.Seek(from)
		for key != nil && bytes.HasPrefix(key, prefix) && yield(key, value) {
			key, value = cursor.Next()
		}
	}
}

// byID yields the rows under prefix whose ids begin with start and sort after the
// cursor. It yields the id in place of the key.
func byID(b *bbolt.Bucket, prefix, start string, after store.Cursor) rows {
	return func(yield func(id, value []byte) bool) {
		for key, value := range ascending(b, []byte(prefix+start), []byte(prefix+max(start, under(after, "")))) {
			if !yield(key[len(prefix):], value) {
				return
			}
		}
	}
}

// newestFirst yields the rows under prefix whose ids sort before the cursor,
// backwards. It yields the id in place of the key.
func newestFirst(b *bbolt.Bucket, prefix string, before store.Cursor) rows {
	if before == "" {
		before = "\xff"
	}
	return func(yield func(id, value []byte) bool) {
		cursor := b.Cursor()
		first := cursor.Prev
		if beyond, _ := cursor.Seek([]byte(prefix + string(before))); beyond == nil {
			first = cursor.Last
		}
		key, value := first()
		for key != nil && bytes.HasPrefix(key, []byte(prefix)) && yield(key[len(prefix):], value) {
			key, value = cursor.Prev()
		}
	}
}

// through follows an index to the records in b.
func through(index rows, b *bbolt.Bucket) rows {
	return func(yield func(id, value []byte) bool) {
		for id := range index {
			if !yield(id, b.Get(id)) {
				return
			}
		}
	}
}

// collect fills one page with the records that match.
func collect[T any](ctx context.Context, from rows, limit int, form record.Form[T], match func(*T) (bool, error)) (store.List[T], error) {
	var list store.List[T]
	var last []byte
	for id, value := range from {
		var item T
		if err := form.Decode(value, &item); err != nil {
			return list, at(id, err)
		}
		matches, err := match(&item)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return list, err
		} else if !matches {
			continue
		}
		if len(list.Items) == limit {
			list.Next = store.Cursor(last)
			break
		}
		list.Items, last = append(list.Items, item), id
	}
	return list, nil
}

func everything[T any](*T) (bool, error) { return true, nil }
