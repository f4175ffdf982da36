// Package spreadsheet writes CSV in which text stays text.
package spreadsheet

import (
	"encoding/csv"
	"io"
	"regexp"
	"strings"
	"time"
)

// formulaStarts are the characters with which a spreadsheet takes a cell for a formula.
const formulaStarts = "=+-@\t\r\n＝＋－＠"

// risky also holds for text that escape has written, so that Unescape can tell
// the two apart.
func risky(cell string) bool {
	return strings.IndexAny(strings.TrimLeft(strings.TrimLeft(cell, "'"), " "), formulaStarts) == 0 && !negative.MatchString(cell)
}

var negative = regexp.MustCompile(`^-\d+\.\d+$`)

// escape puts an apostrophe before what would be a formula.
func escape(cell string) string {
	if risky(cell) {
		return "'" + cell
	}
	return cell
}

// Unescape undoes escape.
func Unescape(cell string) string {
	if risky(cell) {
		return strings.TrimPrefix(cell, "'")
	}
	return cell
}

// A Writer writes rows of escaped cells.
type Writer struct{ csv *csv.Writer }

// NewWriter returns a Writer that has written header.
func NewWriter(w io.Writer, header ...string) *Writer {
	out := &Writer{csv.NewWriter(w)}
	_ = out.Write(header...) // an error comes again with the next write
	return out
}

// Write writes one row.
func (w *Writer) Write(cells ...string) error {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = escape(cell)
	}
	return w.csv.Write(row)
}

// Flush writes what is buffered.
func (w *Writer) Flush() error {
	w.csv.Flush()
	return w.csv.Error()
}

// Time formats t for a cell, and the zero time as an empty one.
func Time(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}
