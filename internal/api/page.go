package api

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// MaxLimit is the most items on one page.
const MaxLimit = 1000

// A Page is part of a list.
type Page[T any] struct {
	Items      []T    `json:"items" nullable:"false"`
	NextCursor string `json:"next_cursor,omitempty" doc:"Pass as cursor to get the next page. Absent on the last."`
}

// Paging is the query parameters of every list.
type Paging struct {
	Cursor string `query:"cursor"`
	Limit  int    `query:"limit" minimum:"1" maximum:"1000" default:"100"`
}

// list reads one page. A cursor names its list, so that one from another list,
// or a made-up one, is refused and not taken for a place in this one.
func list[Stored, Shown any](p Paging, name string, read func(store.Page) (store.List[Stored], error), show func(Stored) Shown) (Page[Shown], error) {
	page := Page[Shown]{Items: []Shown{}}
	text, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	after, ok := strings.CutPrefix(string(text), name+":")
	if err != nil || !ok && p.Cursor != "" {
		return page, problem.Invalid.Errorf("cursor %q is not a next_cursor of this list", fleet.Remark(p.Cursor)).In("cursor")
	}
	found, err := read(store.Page{After: store.Cursor(after), Limit: p.Limit})
	for _, item := range found.Items {
		page.Items = append(page.Items, show(item))
	}
	if found.Next != "" {
		page.NextCursor = base64.RawURLEncoding.EncodeToString([]byte(name + ":" + string(found.Next)))
	}
	return page, err
}

// pages reads from a short list that is already in memory, sorted by key.
func pages[T any, Key ~string](items []T, err error, key func(T) Key) func(store.Page) (store.List[T], error) {
	return func(page store.Page) (store.List[T], error) {
		rest := slices.DeleteFunc(items, func(item T) bool { return string(key(item)) <= string(page.After) })
		if len(rest) <= page.Limit {
			return store.List[T]{Items: rest}, err
		}
		return store.List[T]{Items: rest[:page.Limit], Next: store.Cursor(key(rest[page.Limit-1]))}, err
	}
}

// Option checks a filter that must be empty or one of options.
func Option[T ~string](field string, value T, options []T) error {
	if value == "" {
		return nil
	}
	_, err := fleet.OneOf(field, string(value), options)
	return err
}
