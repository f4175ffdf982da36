package postgres

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// A querier is the pool, or a transaction.
type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// rows returns all that a query gives.
func rows[T any](ctx context.Context, q querier, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	result, _ := q.Query(ctx, sql, args...) // its error comes again below
	all, err := pgx.AppendRows([]T(nil), result, scan)
	return all, unavailable(err)
}

func column[T any](ctx context.Context, q querier, sql string, args ...any) ([]T, error) {
	return rows(ctx, q, pgx.RowTo[T], sql, args...)
}

// value returns the first row's one column, or zero if there is no row.
func value[T any](ctx context.Context, q querier, sql string, args ...any) (v T, _ error) {
	all, err := column[T](ctx, q, sql, args...)
	if len(all) > 0 {
		v = all[0]
	}
	return v, err
}

func exec(ctx context.Context, q querier, sql string, args ...any) error {
	_, err := rows(ctx, q, func(pgx.CollectableRow) (struct{}, error) { return struct{}{}, nil }, sql, args...)
	return err
}

// records decodes the one column of a query.
func records[T any](ctx context.Context, q querier, form record.Form[T], sql string, args ...any) ([]T, error) {
	return rows(ctx, q, func(row pgx.CollectableRow) (item T, _ error) {
		err := form.Decode(row.RawValues()[0], &item)
		return item, err
	}, sql, args...)
}

// lock takes a named lock until the transaction ends.
func lock(ctx context.Context, tx pgx.Tx, name string) error {
	return exec(ctx, tx, `SELECT pg_advisory_xact_lock(hashtext(current_schema()), hashtext($1))`, name)
}

// text makes a caller's string one that PostgreSQL takes. No stored name is changed by that.
func text[T ~string](s T) string {
	return strings.ReplaceAll(strings.ToValidUTF8(string(s), "\uFFFD"), "\x00", "\uFFFD")
}

func texts[T ~string](all []T) []string {
	converted := make([]string, len(all))
	for i, s := range all {
		converted[i] = text(s)
	}
	return converted
}

// moment is NULL for the zero time.
func moment(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

// A table writes many items in one statement, as an array for each column.
type table[T any] struct {
	sql     string
	columns []field[T]
}

// A field is a column, and how to get it from items.
type field[T any] struct {
	name, kind string
	values     func([]T) any
}

func fieldOf[T, V any](name, kind string, get func(*T) V) field[T] {
	return field[T]{name, kind, func(items []T) any {
		values := make([]V, len(items))
		for i := range items {
			values[i] = get(&items[i])
		}
		return values
	}}
}

func textOf[T any, V ~string](name string, get func(*T) V) field[T] {
	return fieldOf(name, "text", func(item *T) string { return text(get(item)) })
}

func timeOf[T any](name string, get func(*T) time.Time) field[T] {
	return fieldOf(name, "timestamptz", func(item *T) *time.Time { return moment(get(item)) })
}

// newTable returns one that adds or replaces rows. The first keys columns are its primary key.
func newTable[T any](name string, keys int, columns ...field[T]) table[T] {
	var names, arrays, updates []string
	for i, c := range columns {
		names, arrays = append(names, c.name), append(arrays, fmt.Sprintf("$%d::%s[]", i+1, c.kind))
		if i >= keys {
			updates = append(updates, c.name+" = excluded."+c.name)
		}
	}
	join := func(parts []string) string { return strings.Join(parts, ", ") }
	return table[T]{columns: columns, sql: fmt.Sprintf("INSERT INTO %s (%s) SELECT * FROM unnest(%s) ON CONFLICT (%s) DO UPDATE SET %s",
		name, join(names), join(arrays), join(names[:keys]), join(updates))}
}

func (t table[T]) put(batch *pgx.Batch, items []T) {
	if len(items) == 0 {
		return
	}
	args := make([]any, len(t.columns))
	for i, c := range t.columns {
		args[i] = c.values(items)
	}
	batch.Queue(t.sql, args...)
}
