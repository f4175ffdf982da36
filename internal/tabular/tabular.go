// Package tabular reads tables as people save them: CSV with any usual separator
// and encoding, Excel workbooks, JSON and JSON Lines. It goes by the content and
// not by the file's name, and every value stays text.
package tabular

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const (
	maxRowSize = 256 << 10
	// maxPreamble is how far down the header may be, below titles and empty rows.
	maxPreamble = 100
)

// A Row is one record.
type Row struct {
	// Line is where it starts, or its number in a worksheet.
	Line int
	// Names are the columns. The rows of a table share one slice.
	Names, Cells []string
	// HeaderLine is where the names stand.
	HeaderLine int
	// Surplus is how many cells it has beyond the header's. Even an empty one
	// shows that a value was split, and those after it moved along.
	Surplus int
}

// These stand in for what cannot be given as text.
const (
	Object = "(an object)"
	Date   = "(a date)"
)

// An Error is a fault in the file, past which it cannot be read.
type Error struct {
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

func faultAt(line int, format string, args ...any) *Error {
	return &Error{line, problem.Invalid.Errorf(format, args...)}
}

// A Reader reads one file.
type Reader struct {
	// IsHeader tells the header from the titles above it.
	IsHeader func(cells []string) bool
	// Encoding names that of a text file. If empty, it is detected.
	Encoding string
	// Scratch is a folder for the unpacked parts of a workbook.
	Scratch string
	// Progress, if set, is told the share of the file that has been read, if known.
	Progress func(share float64)
}

// ErrNoHeader means that no row passed for the header.
var ErrNoHeader = problem.Invalid.Errorf("no header was found")

// Read passes each row that is not empty to take, and says what kind of file it was.
func (r Reader) Read(file *io.SectionReader, take func(Row) error) (kind string, err error) {
	start := make([]byte, 8)
	n, _ := file.ReadAt(start, 0)
	switch start = start[:n]; {
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		return r.readWorkbook(file, take)
	case bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")):
		return "", faultAt(1, "this is an old or password-protected Excel file; save it as XLSX or CSV")
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return "", faultAt(1, "this file is compressed; unpack it first")
	}
	decoded, encoding, err := r.decode(file)
	if err != nil {
		return "", err
	}
	text := bufio.NewReaderSize(decoded, 64<<10)
	top, _ := text.Peek(text.Size())
	switch first := bytes.TrimSpace(top); {
	case len(first) == 0:
		return "", faultAt(1, "the file is empty")
	case looksLikeJSON.Match(first):
		return "JSON in " + encoding, r.readJSON(text, take)
	}
	kind, err = r.readSeparated(text, top, take)
	return kind + " in " + encoding, err
}

// A table turns a sequence of cell rows into named ones.
type table struct {
	isHeader func([]string) bool
	take     func(Row) error
	header   Row
	width    int // of the header, with any empty cells at its end
}

func (t *table) add(line int, cells []string) error {
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	width := len(cells)
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	switch {
	case t.header.Names == nil && t.isHeader(cells):
		t.header, t.width = Row{Names: cells, HeaderLine: line}, width
	case t.header.Names == nil && line > maxPreamble:
		return &Error{1, ErrNoHeader}
	case t.header.Names == nil, len(cells) == 0:
	case slices.Equal(cells, t.header.Names): // files were joined, or pages repeat it
	default:
		// One empty cell too many is only a separator at the end of the line.
		surplus := max(0, len(cells)-len(t.header.Names), width-t.width-1)
		return t.take(Row{Line: line, Names: t.header.Names, Cells: cells, HeaderLine: t.header.HeaderLine, Surplus: surplus})
	}
	return nil
}

func (t *table) end() error {
	if t.header.Names == nil {
		return &Error{1, ErrNoHeader}
	}
	return nil
}
