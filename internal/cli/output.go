package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/jsonarray"
)

// printable escapes what could move a terminal's cursor or break a table. Much
// of what we print was written by a device.
func printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// cell formats one value for people.
func cell(value any) string {
	if t, ok := value.(time.Time); ok {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format(time.RFC3339)
	}
	return printable(fmt.Sprint(value))
}

func day(t time.Time) string { return strings.Split(cell(t), "T")[0] }

// A sheet prints one thing as labelled lines.
type sheet struct{ *tabwriter.Writer }

func newSheet(w io.Writer) sheet { return sheet{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

// line prints nothing for an empty value.
func (s sheet) line(label string, value any) {
	if text := cell(value); text != "" {
		fmt.Fprintf(s, "%s\t%s\n", label, text)
	}
}

func (s sheet) row(values ...any) {
	cells := make([]string, len(values))
	for i, value := range values {
		cells[i] = cmp.Or(cell(value), "-")
	}
	fmt.Fprintln(s, strings.Join(cells, "\t"))
}

// show prints one thing, as JSON or for people.
func show[T any](a *app, value T, describe func(sheet, T)) error {
	if a.json {
		encoder := json.NewEncoder(a.out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	s := newSheet(a.out)
	describe(s, value)
	return s.Flush()
}

// fetch makes a call and shows the result.
func fetch[T any](ctx context.Context, a *app, c *client.Client, r client.Request, describe func(sheet, T)) error {
	value, err := client.Do[T](ctx, c, r)
	if err != nil {
		return err
	}
	return show(a, value, describe)
}

// A table says how a list of T is printed for people.
type table[T any] struct {
	header string // the columns, separated by tabs
	row    func(T) []any
	empty  string
}

// list returns a command that prints a list, whole unless --limit says otherwise.
func list[T any](a *app, use, short string, t table[T], request func(args []string) client.Request) *cobra.Command {
	var limit uint
	c := a.remote(use, short, func(ctx context.Context, c *client.Client, args []string) error {
		items := firstOf(client.All[T](ctx, c, request(args)), limit)
		if a.json {
			return jsonarray.Write(a.out, items)
		}
		return t.print(a, items)
	})
	c.Flags().UintVar(&limit, "limit", 0, "print at most this many")
	return c
}

func firstOf[T any](items iter.Seq2[T, error], limit uint) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var n uint
		for item, err := range items {
			if n++; !yield(item, err) || n == limit {
				return
			}
		}
	}
}

func (t table[T]) print(a *app, items iter.Seq2[T, error]) error {
	s, n := newSheet(a.out), 0
	for item, err := range items {
		if err != nil {
			return cmp.Or(s.Flush(), err)
		}
		if n == 0 {
			fmt.Fprintln(s, t.header)
		}
		s.row(t.row(item)...)
		if n++; n%10_000 == 0 { // aligning needs the rows in memory
			if err := s.Flush(); err != nil {
				return err
			}
		}
	}
	if n == 0 {
		fmt.Fprintln(a.err, t.empty)
	}
	return s.Flush()
}
